"""Coordinates to named regions, from GeoJSON."""

import json
from typing import Any

import numpy as np

from jaxnet.core.arrays import Floats, Ints
from jaxnet.core.errors import InputError
from jaxnet.core.types import FilePath
from jaxnet.io.columns.side_text import side_text
from jaxnet.io.sources.inputs import blaming
from jaxnet.io.sources.layout import key as column_key

_CONVERTING = "convert other maps with `ogr2ogr -f GeoJSON -t_srs EPSG:4326 regions.geojson FILE`"


class Regions:
    """The polygons of a GeoJSON collection, named by their property `key`."""

    def __init__(self, source: FilePath | dict[str, Any], key: str | None, encoding: str | None = None) -> None:
        try:
            import shapely
        except ImportError:
            raise InputError("--regions needs Shapely; install the `geo` extra") from None
        with blaming(source):
            content = source if isinstance(source, dict) else side_text(source, encoding)
        try:
            features = _features(content)
            features = [feature for feature in features if feature["geometry"]]
            self.shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
            keys = list(features[0]["properties"])
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            RecursionError,
            shapely.errors.ShapelyError,
        ) as error:
            raise InputError(f"{source}: is not a GeoJSON collection of polygons ({error!r}); {_CONVERTING}") from None
        if not any(shape.area for shape in self.shapes):
            raise InputError(f"{source}: has only points or lines, which hold no places; give polygons")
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


def _features(content: str | dict[str, Any]) -> list[dict[str, Any]]:
    """Those of a collection, or of a file with one on each line."""
    try:
        parsed = content if isinstance(content, dict) else json.loads(content)
    except json.JSONDecodeError:
        return [json.loads(line) for line in str(content).splitlines() if line.strip()]
    return [parsed] if "geometry" in parsed else list(parsed["features"])


def _naming_property(chosen: str | None, keys: list[str]) -> str | None:
    """The chosen property in the file's own spelling, or with no choice the only one."""
    if not chosen:
        return keys[0] if len(keys) == 1 else None
    if chosen in keys:
        return chosen
    return next((key for key in keys if column_key(key) == column_key(chosen)), None)
