"""Where a command's profiles go, with the settings of the formats."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from pathlib import Path

from limbstream.cli.failures import warn
from limbstream.cli.settings import load
from limbstream.core.assimilation.error_models import assimilation_error
from limbstream.core.exceptions import InputError
from limbstream.core.profile import Profile
from limbstream.core.settings import Settings
from limbstream.formats.bufr.settings import BufrSettings
from limbstream.formats.ioda.settings import IodaSettings
from limbstream.formats.outputs import ID_PLACEHOLDER, check_output, write_profiles
from limbstream.formats.scratch import standing_on_disk


class OutputFile:
    """Made before any work is done, so that a wrong path, format or setting fails early."""

    def __init__(
        self, path: Path, file_format: str | None, config: Path | None, covariances: bool = False, phase: bool = False
    ) -> None:
        self._path, self._format, self._covariances = path, file_format, covariances
        self._bufr, self._ioda = load(BufrSettings, "bufr", config), load(IodaSettings, "ioda", config)
        self._assimilation = load(Settings, "retrieval", config).assimilation
        self.suffix = check_output(path, covariances=covariances, file_format=file_format)
        """The usual suffix of the output's format, whatever the file's name."""
        if phase and self.suffix in (".bufr", ".ioda"):
            raise InputError(
                f"{path}: {self.suffix[1:].upper()} has no place for the phase; use .arrow, .parquet or .nc"
            )

    @property
    def terms(self) -> dict[str, object]:
        """The format and its settings, by the names under which a user gives them."""
        return {"--format": self.suffix[1:], "bufr": asdict(self._bufr), "ioda": asdict(self._ioda)}

    def write(self, profiles: Iterable[Profile], staging: Path | None = None) -> int:
        """Writes the file, by way of the folder `staging` if given, and counts the profiles in it."""
        given = 0

        def with_errors() -> Iterator[Profile]:
            """Another centre's profile has no assimilation error, and gets that of the model in the settings."""
            nonlocal given
            for profile in profiles:
                given += 1
                if (levels := profile.bending) and levels.assimilation_error is None:
                    levels = replace(levels, assimilation_error=assimilation_error(profile, self._assimilation))
                yield replace(profile, bending=levels)

        wanted = with_errors()
        if self.suffix == ".bufr" and ID_PLACEHOLDER not in str(self._path):  # its readers would take every revision
            scratch = next(folder for folder in self._path.absolute().parents if folder.exists())
            wanted = standing_on_disk(wanted, lambda profile: profile, staging or scratch)
        count = write_profiles(
            wanted,
            self._path,
            covariances=self._covariances,
            bufr=self._bufr,
            file_format=self._format,
            ioda=self._ioda,
            staging=staging,
            on_notice=warn,
        )
        if self.suffix == ".bufr" and count < given:
            warn(f"{self._path}: BUFR leaves out {given - count} of {given} profiles, which others supersede")
        return count
