"""Is the list long enough, and does it hold the tests that the rule must count?"""

from skmultitest._controllers.counting import notes_on_filtering, notes_on_gamma
from skmultitest._family import Family
from skmultitest._family.extremes import Largest
from skmultitest._family.questions import Question
from skmultitest._rules.filtering import filtering_questions

FEW_TESTS = 100


def questions() -> list[Question]:
    return [Largest(), *filtering_questions()]


def few_tests(family: Family, is_dependent: bool) -> str | None:
    if (m := family.m.item()) >= FEW_TESTS:
        return None
    advice = (
        "Use method='simes', which holds for any number, and allows for positive dependence."
        if is_dependent
        else "Use method='exact', which holds for any number of independent tests."
    )
    return f"There are only {m} tests, and the default rule needs many. {advice}"


def filtered(family: Family) -> str | None:
    return next(iter(notes_on_filtering(family)), None)


def below_gamma(family: Family, gamma: float) -> str | None:
    return next(iter(notes_on_gamma(family, gamma)), None)
