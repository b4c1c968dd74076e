"""The subject for each kind of problem."""

from fextend._continuation.cycles import Cycles
from fextend._continuation.subject import Request, Subject, check_parameter
from fextend._refine.size_limit import check_size
from fextend._region import Region
from fextend._search.guesses import read_guesses
from fextend._statement.bvp import BVP, check_problem
from fextend._statement.model import Model
from fextend._statement.periodic import Periodic


def subject_of(problem: BVP | Periodic, request: Request) -> Subject:
    """Check a problem against a request, and return what is to be traced."""
    if isinstance(problem, Periodic):
        return Cycles(problem, request)
    check_problem(problem)
    for name in request.names:
        check_parameter(problem, name)
    family = request.family(Model(problem))
    subject = Subject(problem, request, family, Region.read(request.within, problem))
    if request.stops:
        check_size(model := family.model(request.stops[0]), None)
        subject.guesses = read_guesses(model, request.guess)
    return subject
