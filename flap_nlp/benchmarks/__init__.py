"""Speed beside the baselines, the solvers' agreement and convergence, and endurance, on what real flights produce."""

from flap_nlp.benchmarks.agreement import Agreement, measure_agreement
from flap_nlp.benchmarks.constraints import Convergence, measure_convergence
from flap_nlp.benchmarks.endurance import Endurance, measure_endurance
from flap_nlp.benchmarks.rows import Row, Table
from flap_nlp.benchmarks.suite import GROUPS, measure_speed
