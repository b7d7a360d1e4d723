import pytest

from detwine import InputError, Run, read_run, simulate, write_run
from detwine.workflows.fingerprint import fingerprint
from detwine.workflows.job import Job

GEOMETRY = {"radii": [0.2, 0.1], "inclination": 87}


def test_the_section_is_written_as_a_person_would_and_read_back(tmp_path):
    more = {"limb_darkening": 0.4, "radii_error": [0.002, 0.001], "fit_spin_angle": "A", "spin_angle": [40, 0]}
    run = Run(folder=tmp_path).replace(eclipse=GEOMETRY | more)
    write_run(run, tmp_path / "run.toml")
    assert "limb_darkening = 0.4\n" in (tmp_path / "run.toml").read_text()
    found = read_run(tmp_path / "run.toml").eclipse
    assert found == run.eclipse and found.is_given
    assert (found.limb_darkening, found.fit_spin_angle) == ((0.4, 0.4), ("a",))
    assert Run(**run.to_dict(defaults=True)).eclipse == found


def test_a_run_without_the_section_does_not_store_it():
    assert not Run().eclipse.is_given and "eclipse" not in Run().to_dict(defaults=True)


@pytest.mark.parametrize(
    ("changes", "others", "cause"),
    [
        ({"inclination": None}, {}, "needs the inclination"),
        ({"radii": None}, {}, "inclination needs radii"),
        ({"radii": [0.6, 0.4]}, {}, "add up to 1"),
        ({"radii": [20, 10]}, {}, "20% as 0.2"),
        ({"radii": 0.2}, {}, "one for star B"),
        ({"inclination": 1.52}, {}, "degrees"),
        ({"limb_darkening": 60}, {}, "60% as 0.6"),
        ({"radii_error": 0.5}, {}, "not in percent"),
        ({"fit_spin_angle": ["c"]}, {}, "'c'"),
        ({}, {"model": {"stars": 1}}, "stars is 1"),
        ({}, {"model": {"stars": 4}}, "stars is 4"),
        ({}, {"model": {"smoothing": 0}}, "smoothing"),
        ({}, {"fit": {"vary": "velocities"}}, "needs an orbit"),
        ({}, {"fit": {"vary": ["orbit", "light"]}}, "vary"),
        ({}, {"orbit": {"e": 0.8, "fixed": "e"}}, "periastron"),
    ],
)
def test_bad_values_name_their_cause(changes, others, cause):
    with pytest.raises(InputError, match=cause):
        Run(eclipse=GEOMETRY | changes, **others)


@pytest.mark.parametrize("model", [{"light_table": "light.csv"}, {"temperatures": [9000, 6000]}])
def test_the_light_may_change_with_wavelength(model):
    assert Run(eclipse=GEOMETRY, model=model).eclipse.is_given


def test_the_fingerprint_follows_the_geometry():
    run = simulate(epochs=4, pixels=100).run

    def settings(**eclipse):
        return fingerprint(Job(run.replace(eclipse=eclipse), fitting=True), "gauss-newton")["settings"]

    assert "eclipse" not in settings()
    assert settings(**GEOMETRY) == settings(**GEOMETRY, spin_angle=0, limb_darkening=0.5)
    assert settings(**GEOMETRY) != settings(**GEOMETRY | {"inclination": 86})
