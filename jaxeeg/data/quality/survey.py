"""What a cohort's signals show, gathered one subject at a time."""

import collections

from jaxeeg.data.cohort import Cohort, Trials
from jaxeeg.data.drop_log import some_of
from jaxeeg.data.quality import faults, likeness
from jaxeeg.data.quality.faults import Finding


class Survey:
    """Keeps a summary of each subject, and none of their trials."""

    def __init__(self) -> None:
        self._findings: dict[str, list[Finding]] = {}
        self._references: dict[str, list[str]] = collections.defaultdict(list)
        self._people: dict[str, tuple] = {}

    @classmethod
    def of(cls, cohort: Cohort) -> "Survey":
        """Looks at trials as they are."""
        survey = cls()
        for subject in cohort.subjects:
            trials = cohort.trials.take(cohort.rows(subject))
            survey.add(subject, trials, faults.findings_in_trials(trials))
        return survey

    def add(self, subject: str, trials: Trials, findings: list[Finding], reference: str = "") -> None:
        """Adds a subject, with the reference that their files state."""
        self._findings[subject], self._people[subject] = findings, likeness.describe(trials)
        if reference:
            self._references[reference].append(subject)

    def typical(self) -> dict:
        """Returns what a decoder compares a new person with."""
        return likeness.typical([profile for profile, _ in self._people.values()])

    def notes(self) -> list[str]:
        """Returns each finding with the people who have it, its size, and what was done."""
        notes = [*faults.notes_on(self._findings), *likeness.notes_on(self._people)]
        if len(self._references) > 1:
            each = "; ".join(f"{name} for subject {some_of(who)}" for name, who in self._references.items())
            notes.append(f"The files state different references ({each}). Set data.reference=average.")
        return notes
