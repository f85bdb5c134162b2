/* Solves a problem captured from a flight, checks the result, prints set-points, and plans again from a warm start. */
#include <stdio.h>

#include "captured.h"
#include "flap.h"

/* Too large for a small stack. */
static flap_problem problem;
static flap_workspace workspace;
static flap_solution solution;
static flap_verdict verdict;

static flap_error plan(void)
{
    const flap_budget budget = {300, NULL, NULL};
    flap_error error = flap_solve(&problem, &budget, &workspace, &solution);
    if (!error) error = flap_check(&problem.vehicle, &problem.grid, &solution.trajectory, 0, &verdict);
    if (error) return error;

    printf("%d pieces, %.2f s, cost %.3f: %s after %d evaluations\n", problem.pieces,
           (double)flap_duration(&solution.trajectory), (double)solution.cost, flap_outcome_text(solution.outcome),
           solution.evaluations);
    if (verdict.safety == FLAP_UNSAFE)
        printf("unsafe: keep to the last trajectory if it still passes, or else brake\n");
    else
        printf("safe to follow for %.2f s, and at rest after %.2f s\n", (double)verdict.stop_time,
               (double)flap_duration(&verdict.trajectory));
    return FLAP_OK;
}

static flap_error print_setpoints(void)
{
    printf("%6s %9s %9s %9s %7s %7s\n", "t", "x", "y", "z", "yaw", "thrust");
    for (int step = 0; step <= 8; ++step) {
        const flap_real time = flap_duration(&verdict.trajectory) * (flap_real)step / 8;
        flap_setpoint at;
        const flap_error error = flap_sample(&problem.vehicle, &verdict.trajectory, time, &at);
        if (error) return error;
        printf("%6.2f %9.3f %9.3f %9.3f %7.3f %7.3f\n", (double)time, (double)at.position[0], (double)at.position[1],
               (double)at.position[2], (double)at.yaw, (double)at.thrust);
    }
    return FLAP_OK;
}

int main(void)
{
    flap_error error = flap_defaults(&problem);
    if (!error) {
        load_captured(&problem);
        error = plan();
    }
    if (!error && verdict.safety != FLAP_UNSAFE) error = print_setpoints();
    const flap_real handover = solution.trajectory.durations[0] / 4;
    if (!error) error = flap_warm_start(&problem, &solution, handover);
    if (!error && verdict.safety != FLAP_UNSAFE) error = flap_set_start(&problem, &verdict.trajectory, handover);
    if (!error) error = plan();
    printf("%s\n", error ? flap_error_text(error) : "done");
    return error != FLAP_OK;
}
