import numpy as np
import pytest

from edge_agent.pmd import SolverError
from edge_agent.policies.linear_program import Program


@pytest.mark.parametrize(("second", "factor", "lower"), [(0, 1.0, 1.0), (1, np.inf, 1.0), (1, 1.0, np.nan)])
def test_a_row_that_the_solver_would_drop_is_an_error(second, factor, lower):
    program = Program()
    columns = program.columns(2, 0, 5, 1.0)
    program.rows([columns[:1], columns[[second]]], [1.0, factor], lower, np.inf)
    with pytest.raises(SolverError):
        program.solve()
