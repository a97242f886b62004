"""The geometry of small SVG charts, which templates/charts.html draws. They hold no names, only numbers."""
