"""Coordinates to named regions, from GeoJSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath


class Regions:
    """The polygons of a GeoJSON collection, named by their property `key`."""

    def __init__(self, source: FilePath | dict[str, Any], key: str | None) -> None:
        try:
            import shapely
        except ImportError:
            raise InputError("--regions needs Shapely; install the `geo` extra") from None
        try:
            features = (source if isinstance(source, dict) else json.loads(Path(source).read_bytes()))["features"]
            features = [feature for feature in features if feature["geometry"]]
            self.shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
            keys = list(features[0]["properties"])
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(f"{source}: is not a GeoJSON collection of polygons ({error!r})") from None
        key = _naming_property(key, keys)
        if not all((feature["properties"] or {}).get(key) is not None for feature in features):
            raise InputError(
                f"{source}: say which property names the regions with --region-key, one of {', '.join(keys)}"
            )
        labels = [feature["properties"][key] for feature in features]
        self.names = [str(int(label) if isinstance(label, float) and label.is_integer() else label) for label in labels]
        if np.abs(shapely.total_bounds(self.shapes)).max() > 360:
            raise InputError(f"{source}: its coordinates are not degrees; reproject it to longitude and latitude")
        shapely.prepare(self.shapes)

    def locate(self, longitude: Floats, latitude: Floats) -> Ints:
        """The first region that holds each point, or -1."""
        import shapely

        found = np.full(len(longitude), -1)
        for index, shape in enumerate(self.shapes):
            west, south, east, north = shape.bounds
            near = np.flatnonzero(
                (found < 0) & (longitude >= west) & (longitude <= east) & (latitude >= south) & (latitude <= north)
            )
            found[near[shapely.intersects_xy(shape, longitude[near], latitude[near])]] = index
        return found


def _naming_property(chosen: str | None, keys: list[str]) -> str | None:
    """The chosen property in the file's own case, or with no choice the only one."""
    if not chosen:
        return keys[0] if len(keys) == 1 else None
    if chosen in keys:
        return chosen
    return next((key for key in keys if key.casefold() == chosen.casefold()), None)
