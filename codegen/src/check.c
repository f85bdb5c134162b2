/* The check that stands between the optimiser and the vehicle. It trusts nothing about a trajectory. */
#undef FLAP_LANES
#define FLAP_LANES 1 /* each step depends on the last */

#include "check_clearance.h"
#include "check_loads.h"
#include "check_stops.h"
#include "trajectory.h"
#include "validate.h"

#define SHORTEST_STOP ((real)0.15) /* s */
#define STOP_STRETCH ((real)1.2)   /* from one trial of a stop to the next */
#define STOP_LEAD ((real)1e-3)     /* s by which the latest stop comes before the first fault */
#define FIRST_RETREAT ((real)0.04) /* s from the latest start of a stop to the next that is tried */
#define RETREAT_STRETCH ((real)1.3)
#define BRAKE_STRETCH ((real)1.05) /* finer, for the quickest stop */
enum { STOP_TRIALS = 26, BRAKE_TRIALS = 130 };
enum { GLANCES = 4 }; /* samples of a piece, to find a plain excess cheaply */

typedef struct {
    envelope limits;
    free_space space;
} guard;

/* These two begin at the time `from` in the piece `first`, and count time from the start of that piece. */
static real plan_flyable_until(const envelope *limits, const flap_trajectory *plan, int first, real from)
{
    return time_within(*limits, CURVE(plan), first, from, NULL, NEVER);
}

static real plan_clear_until(const guard *g, const flap_trajectory *plan, int first, real from)
{
    real start = 0;

    for (int i = first; i < plan->pieces; start += plan->durations[i++]) {
        const span piece = span_of(CURVE(plan), i, i == first ? from : 0);
        const real until = clear_until(&g->space, &piece);
        if (until != NEVER) return start + until;
    }
    return NEVER;
}

/* Whether a few samples already show an excess. If they do not, that proves nothing. */
static int plainly_exceeds(const envelope *limits, const flap_trajectory *plan, int first)
{
    for (int i = first; i < plan->pieces; ++i)
        for (int glance = 1; glance <= GLANCES; ++glance) {
            real state[16], values[LOADS];
            flap_piece_state(plan, i, plan->durations[i] * (real)glance / GLANCES, state);
            loads(NULL, limits->model, state, values);
            for (int k = 0; k < LOADS; ++k)
                if (!(values[k] <= limits->allowed[k])) return 1;
        }
    return 0;
}

/* The plan until `time`, and then the shortest stop within the limits that keeps to the plan, or else the shortest
 * that runs straight on, if it is clear. The cheap tests come first. */
static int stop_at(const guard *g, const flap_trajectory *plan, real time, stop_kind kind, flap_trajectory *joined)
{
    real state[16], ahead[16];
    const int first = cut_for_stop(plan, time, kind, joined);

    if (first < 0) return 0;
    flap_state(plan, time, state);
    for (int follows = 1; follows >= 0; --follows) {
        real duration = SHORTEST_STOP;
        for (int trial = 0; trial < STOP_TRIALS; ++trial, duration *= STOP_STRETCH) {
            if (follows) flap_state(plan, time + duration / 2, ahead);
            (kind == SMOOTH ? write_smooth_stop : write_abrupt_stop)(state, follows ? ahead : NULL, duration, joined,
                                                                     first);
            if (plainly_exceeds(&g->limits, joined, first)) continue;
            if (plan_clear_until(g, joined, first, 0) != NEVER) break;
            if (plan_flyable_until(&g->limits, joined, first, 0) == NEVER && ends_at_rest(CURVE(joined))) return 1;
        }
    }
    return 0;
}

/* Works back from `latest` to `from` until a stop passes. */
static int find_stop(const guard *g, const flap_trajectory *plan, real from, real latest, stop_kind kind,
                     flap_verdict *verdict)
{
    for (real time = latest, retreat = FIRST_RETREAT;; time -= retreat, retreat *= RETREAT_STRETCH) {
        if (!(time > from)) time = from;
        if (stop_at(g, plan, time, kind, &verdict->trajectory)) {
            verdict->stop_time = time;
            return 1;
        }
        if (time == from) return 0;
    }
}

flap_error flap_check(const flap_vehicle *vehicle, const flap_grid *grid, const flap_trajectory *trajectory,
                      flap_real from, flap_verdict *verdict)
{
    REQUIRE(verdict, FLAP_ERROR_NULL);
    REQUIRE(trajectory != &verdict->trajectory, FLAP_ERROR_RANGE);
    memset(verdict, 0, sizeof *verdict);
    PASS_ON(flap_validate_vehicle(vehicle));
    PASS_ON(flap_validate_grid(grid));
    PASS_ON(flap_validate_trajectory(trajectory));
    const real duration = flap_duration(trajectory);
    REQUIRE(isfinite(from) && isfinite(duration), FLAP_ERROR_NOT_FINITE);
    REQUIRE(from >= 0, FLAP_ERROR_RANGE);
    from = lesser(from, duration);

    real within = from;
    const int first = flap_find_piece(trajectory, &within);
    const span handed_over = span_of(CURVE(trajectory), first, within);
    const guard g = {envelope_of(vehicle, &handed_over), free_space_of(grid, trajectory->origin, vehicle->radius)};
    const real flyable = plan_flyable_until(&g.limits, trajectory, first, within);
    const real clear = plan_clear_until(&g, trajectory, first, within);
    verdict->flyable_until = lesser(from + (flyable - within), duration);
    verdict->clear_until = lesser(from + (clear - within), duration);
    if (flyable == NEVER && clear == NEVER && ends_at_rest(CURVE(trajectory))) {
        verdict->safety = FLAP_SAFE;
        verdict->stop_time = duration;
        verdict->trajectory = *trajectory;
        return FLAP_OK;
    }
    /* The sums of durations are rounded, and that must not carry the stop past the fault. */
    const real fault = lesser(verdict->flyable_until, verdict->clear_until);
    const real latest = fault - STOP_LEAD - fault * REAL_EPSILON * (real)trajectory->pieces;
    if (find_stop(&g, trajectory, from, latest, SMOOTH, verdict) ||
        find_stop(&g, trajectory, from, latest, ABRUPT, verdict))
        verdict->safety = FLAP_SAFE_WITH_STOP;
    else
        memset(&verdict->trajectory, 0, sizeof verdict->trajectory);
    return FLAP_OK;
}

flap_error flap_brake(const flap_vehicle *vehicle, const flap_trajectory *trajectory, flap_real from,
                      flap_trajectory *stop)
{
    real state[16], duration = SHORTEST_STOP;

    REQUIRE(stop, FLAP_ERROR_NULL);
    PASS_ON(flap_validate_vehicle(vehicle));
    PASS_ON(flap_validate_trajectory(trajectory));
    REQUIRE(isfinite(from), FLAP_ERROR_NOT_FINITE);
    REQUIRE(from >= 0 && trajectory != stop, FLAP_ERROR_RANGE);
    flap_state(trajectory, from, state);
    const int first = flap_find_piece(trajectory, &from);
    const span handed_over = span_of(CURVE(trajectory), first, from);
    const envelope limits = envelope_of(vehicle, &handed_over);
    memset(stop, 0, sizeof *stop);
    memcpy(stop->origin, trajectory->origin, sizeof stop->origin);
    stop->pieces = SMOOTH;
    for (int trial = 0; trial < BRAKE_TRIALS; ++trial, duration *= BRAKE_STRETCH) {
        write_smooth_stop(state, NULL, duration, stop, 0);
        if (!plainly_exceeds(&limits, stop, 0) && plan_flyable_until(&limits, stop, 0, 0) == NEVER) return FLAP_OK;
    }
    stop->pieces = 0;
    return FLAP_ERROR_RANGE;
}
