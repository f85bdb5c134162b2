"""Give the constrained problem to a CasADi solver, ask what each limit costs, and check that by solving again."""

import casadi as ca

from flap_nlp.solvers import Nlp, sensitivity
from flap_nlp.verification import sample_problem

nlp = Nlp(sample_problem())
quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
solver = ca.nlpsol("solver", "ipopt", nlp.definition, quiet)
optimum = solver(x0=nlp.x0, p=nlp.p0, ubg=0)
found = sensitivity(nlp, optimum)
print(found)

# Each derivative holds near this optimum. The problem has others, so the new solve starts from this one.
warm = {"warm_start_init_point": "yes", "mu_init": 1e-5}
solver = ca.nlpsol("again", "ipopt", nlp.definition, quiet | {"ipopt": quiet["ipopt"] | warm})
name, step = "vehicle.max_speed", 0.01
p = nlp.p_with({name: found.values[name] + step})
faster = solver(x0=optimum["x"] + step * found.variables[name], lam_g0=optimum["lam_g"], p=p, ubg=0)
saved = nlp.trajectory(optimum["x"]).duration - nlp.trajectory(faster["x"], p).duration
print(f"\nAnother {step} m/s should save {-step * found.duration[name]:.4f} s. Solving again saves {saved:.4f} s.")
