"""A user's own terms, from a Python file."""

import os
import runpy
from pathlib import Path

from flap_nlp.errors import InputError
from flap_nlp.formulation.term import Term
from flap_nlp.plugins.failures import blamed_on
from flap_nlp.solvers.symbolic import formulation_of


def load_terms(path: str | os.PathLike[str]) -> tuple[Term, ...]:
    """Run the Python at `path`, and return the terms that it lists as `TERMS`. Its `__main__` block does not run.

    Raises `InputError` if the file is missing, raises, or lists no valid terms.
    """
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: no such file")
    with blamed_on(file):
        names = runpy.run_path(str(file), run_name="flap_nlp_user_terms")
    terms = names.get("TERMS")
    if not (isinstance(terms, list | tuple) and terms and all(isinstance(term, Term) for term in terms)):
        raise InputError(f"{file}: must set TERMS to a list of one or more flap_nlp.formulation.Term")
    try:
        formulation_of(tuple(terms))
    except InputError as error:
        raise InputError(f"{file}: {error}") from error
    return tuple(terms)
