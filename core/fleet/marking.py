"""Marks a profile as held, and takes the mark off again."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from limbstream.core.exceptions import InputError, printable
from limbstream.core.fleet.holds import Finding, Span
from limbstream.core.profile import Flag, Profile
from limbstream.core.quality.verdict import BAD

HELD = "Held"
"""The reason of a held profile starts with this word."""
_GROUPS = ("bending", "refractivity", "meteorology")


@dataclass(frozen=True)
class Assessment:
    """All that a hold changes in a profile."""

    quality_flags: int
    percent_confidence: int
    reason: str
    level_confidence: Mapping[str, list[float]]
    """The confidence of each level, by the name of its group."""

    @classmethod
    def of(cls, profile: Profile) -> Self:
        """The assessment that a profile has now."""
        groups = ((name, getattr(profile, name)) for name in _GROUPS)
        levels = {name: group.percent_confidence.tolist() for name, group in groups if group}
        return cls(int(profile.quality_flags), int(profile.percent_confidence), profile.reason, levels)

    def given_to(self, profile: Profile) -> Profile:
        """The profile with this assessment. Raises InputError if it was made for other levels."""
        groups: dict[str, Any] = {}
        for name in _GROUPS:
            if group := getattr(profile, name):
                confidence = np.array(self.level_confidence.get(name, ()), float)
                if confidence.shape != group.percent_confidence.shape:
                    raise InputError(f"the saved confidence does not fit the {name} levels")
                groups[name] = replace(group, percent_confidence=confidence)
        flags, percent = Flag(self.quality_flags), self.percent_confidence
        return replace(profile, quality_flags=flags, percent_confidence=percent, reason=self.reason, **groups)


def held(profile: Profile, span: Span) -> Profile:
    """The profile marked bad, with no confidence in any level. Its values stay as they are."""
    old = Assessment.of(profile)
    holder = "by the fleet watch" if isinstance(span, Finding) else "by hand"
    reason = ". ".join(filter(None, (f"{HELD} {holder}: {printable(span.reason)}", old.reason)))
    zeros = {name: [0.0] * len(values) for name, values in old.level_confidence.items()}
    return Assessment(old.quality_flags | BAD, 0, reason, zeros).given_to(profile)


def is_held(profile: Profile) -> bool:
    """Whether a record is bad because of a hold."""
    return not profile.good and profile.reason.startswith(f"{HELD} by ")
