"""The colours of figures, charts and diagrams."""

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#3d3d3d", "#b5a800")
INK, MUTED, FAINT = "#1c2430", "#5b6573", "#c4cad3"
GOOD, BAD, BAND = "#17703f", "#b3261e", "#e6f3ea"
