"""Colours and labels that the report and the desktop app share."""

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = {"a": "#0072b2", "b": "#d55e00", "c": "#009e73", "static": "#a8578a"}
GREY = "#6b7480"
WAVELENGTH_LABEL = "Wavelength (Å)"
VELOCITY_LABEL = "Velocity (km/s)"


def component_label(name: str) -> str:
    return "Static lines" if name == "static" else f"Star {name.upper()}"
