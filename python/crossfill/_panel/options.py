"""Resolves and guards the panel job's options, once for `fit`, `apply`, `evaluate` and `plan`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.errors import InputError, warn
from crossfill._core.links import IDENTITY
from crossfill._data.intake import TargetSpec, take_panel
from crossfill._data.panel import Measurements
from crossfill._data.scales import Scale
from crossfill._source.lazy_source import LazySource

COUNTED = Scale.COUNTS, Scale.FRACTIONS


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def _ceiling(value: Any) -> float | None:
    """Returns the highest mean that a pick may have, or None for "auto"."""
    if isinstance(value, str):
        checks.choice(value, "ceiling, if not a number or None,", ["auto"])
        return None
    return np.inf if value is None or value == np.inf else checks.real(value, "ceiling", -np.inf)


@dataclass(frozen=True)
class PanelOptions:
    """Holds the checked options. None for `counts` and `ceiling` leaves them to the data."""

    method: str = "auto"
    counts: bool | None = None
    platform: str = "auto"
    batch: Any = None
    coordinates: Any = "auto"
    groups: Any = None
    ceiling: float | None = None

    @classmethod
    def resolve(
        cls,
        lazy_source: LazySource,
        *,
        counts: Any = "auto",
        platform: Any = "auto",
        batch: Any = None,
        coordinates: Any = "auto",
        groups: Any = None,
        ceiling: Any = "auto",
    ) -> "PanelOptions":
        """Checks the options as users give them. The paired job refuses any that it would drop."""
        options = cls(
            counts=checks.switch(counts, "counts"),
            platform=checks.choice(platform, "platform", ["auto", "same", "other"]),
            batch=batch,
            coordinates=coordinates,
            groups=groups,
            ceiling=_ceiling(ceiling),
        )
        if lazy_source.new is None and (given := options._given()):
            advice = ' For paired counts, pass transform="log1p".' * bool(options.counts)
            raise InputError(
                f"these options are for new samples: {', '.join(given)}. Pass "
                f'new="rows" or "cols" with them.{advice}'
            )
        if options.counts and lazy_source.link != IDENTITY:
            raise InputError('counts=True has a link of its own, so leave out transform="log1p".')
        return options

    @property
    def asks_for_coordinates(self) -> bool:
        return self.coordinates is not None and not _is_auto(self.coordinates)

    def _given(self) -> list[str]:
        given = {
            "counts=True": self.counts,
            "platform": self.platform != "auto",
            "batch": self.batch is not None,
            "coordinates": self.asks_for_coordinates,
            "groups": self.groups is not None,
            "ceiling": self.ceiling not in (None, np.inf),
        }
        return [name for name, is_given in given.items() if is_given]

    def for_method(self, method: str) -> "PanelOptions":
        """Returns the options for this method, which must have a use for them."""
        unused = [name for name in self._given() if name != "coordinates"]
        if method != "auto" and unused:
            raise InputError(f'these options need method="auto": {", ".join(unused)}.')
        return replace(self, method=method)

    def read_target(self, target: Any, spec: TargetSpec) -> Measurements:
        return take_panel(target, spec, self.batch, self.coordinates)

    def with_usable_places(self, measurements: Measurements, unused_since: str) -> Measurements:
        """Returns the measurements without coordinates that give no cell a neighbour.

        It warns of those, and of any that were asked for but are unused for this reason.
        """
        if (places := measurements.places) is None:
            return measurements
        if unused_since:
            if self.asks_for_coordinates:
                warn(f"the coordinates were not used, since {unused_since}.")
            return measurements
        placed, is_finite = 0, np.asarray(np.isfinite(places).all(axis=1))
        for members in measurements.sections.members:
            own = places[members[is_finite[members]]]
            placed += len(own) * bool((own != own[:1]).any())
        if len(places) > 1 and 2 * placed < len(places):
            warn(
                f"the coordinates give {len(places) - placed:,} of {len(places):,} samples no "
                "neighbours, since they are missing, or are the same throughout a section. Check "
                "them, or pass coordinates=None."
            )
        return measurements if placed else replace(measurements, places=None)


@dataclass(frozen=True)
class ModelChoice:
    """Says whether counts are modelled as counts, and why, in words that follow "since"."""

    is_counts: bool
    reason: str


def choose_model(
    options: PanelOptions, lazy_source: LazySource, target: Scale | None
) -> ModelChoice:
    """Chooses between the model of counts and the linear one. A plan has no target's scale."""
    if options.method != "auto":
        return ModelChoice(False, f'method="{options.method}" was given')
    if options.counts is not None:
        return ModelChoice(options.counts, f"counts={options.counts} was given")
    if lazy_source.link != IDENTITY:
        return ModelChoice(False, f'transform="{lazy_source.link.transform}" was given')
    source = lazy_source.scale
    # A few samples of a few genes can pass for grades, so the atlas has the last word.
    target = source if target is None or (target == Scale.GRADES and source in COUNTED) else target
    sides = {source, target}
    # Beside raw counts, values that are skewed as counts are can only be counts too.
    is_counts = sides <= set(COUNTED) or sides == {Scale.COUNTS, Scale.SKEWED}
    if source == target:
        return ModelChoice(is_counts, f"both sides hold {source.value}")
    return ModelChoice(is_counts, f"the source holds {source.value}, and the target {target.value}")
