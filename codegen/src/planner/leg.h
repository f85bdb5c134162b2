/* One leg of a flight: the stretch of the route that a plan covers, where it meets the unknown, and the look there. */
#ifndef FLAP_PLANNER_LEG_H
#define FLAP_PLANNER_LEG_H

#include "aim.h"
#include "fields.h"
#include "route.h"

#define BOUNDARY_INSET ((real)2)  /* cells before the entry, where the boundary point has its clearance */
#define GOAL_HORIZONS ((real)1.3) /* a goal so near is planned to, so that the last plan is no stub */
#define GOOD_STATION ((real)0.8)  /* the share of the best view on the route that will do */
#define TIME_TO_AIM ((real)0.35)  /* s that a vehicle needs before a look can begin */
#define HOPELESS ((real)0.05)     /* a place that sees less than this share of the blockers is no vantage */
enum { STATIONS = 8 };            /* places on the route that are tried */
enum { VANTAGE_FAILURES = 3 };    /* at a place, before one is sought off the route */
enum { VANTAGE_TRIES = 200, MOST_VANTAGES = 40 }; /* places off the route that are drawn, and that are scored */

/* All that one plan is posed from. */
typedef struct {
    flap_path route;
    flap_path guide;  /* what the first guess follows */
    real safe_length; /* m along the guide to the boundary point; its whole length if it has no transition */
    real vantage;     /* m along it to where the look should be */
    int ends_at_goal;
    int is_detour;    /* whether it leaves the route, to rest at a vantage */
    real entry;       /* m along the route to where unknown cells block it; NEVER if the leg has no look */
    int failures;     /* of earlier looks at the same place */
    blockers cells;
    aim sensing;
    flap_grid grid;
} leg;

static int has_look(const leg *it) { return it->entry != NEVER; }

/* The record of failed looks near a place, which is in the world's frame; null if there is none. */
static struct flap_failure *failure_near(const context *now, const real *place)
{
    struct flap_failure *failures = now->planner->state.failures;
    for (int k = 0; k < FLAP_FAILED_PLACES; ++k)
        if (failures[k].count && distance(failures[k].place, place) < now->settings->tube) return failures + k;
    return NULL;
}

/* Counts a failed look. The oldest place is forgotten. */
static void note_failure(const context *now, const real *local)
{
    struct flap_failure *failures = now->planner->state.failures;
    real place[3];

    to_world(now, local, place);
    struct flap_failure *near = failure_near(now, place);
    if (!near) {
        memmove(failures + 1, failures, (FLAP_FAILED_PLACES - 1) * sizeof *failures);
        near = failures;
        copy(place, near->place);
        near->count = 0;
    }
    near->count += near->count < MOST_STEPS;
}

/* Sets the vantage to the first place before the boundary that sees nearly as much as any. Returns the best score. */
static real choose_station(const context *now, leg *it)
{
    const real nearest = lesser(TIME_TO_AIM * now->speed, it->safe_length),
               step = (it->safe_length - nearest) / STATIONS;
    real scores[STATIONS], best = 0, eye[3];
    int chosen = 0;

    for (int k = 0; k < STATIONS; ++k) {
        point_at(&it->route, nearest + (real)k * step, eye);
        best = greater(best, scores[k] = score_of(now, &it->cells, eye, NULL));
    }
    while (chosen < STATIONS - 1 && scores[chosen] < GOOD_STATION * best) ++chosen;
    it->vantage = nearest + (real)chosen * step;
    return best;
}

/* From 0 to 1. The same inputs give the same flight. */
static real draw(uint32_t *seed)
{
    *seed = *seed * 1664525u + 1013904223u;
    return (real)(*seed >> 8) / (real)(1 << 24);
}

static int is_line_clear(const context *now, const real *from, const real *to)
{
    const real one = 1;
    real coefficients[24] = {0};
    const curve line = {1, &one, coefficients};
    copy(from, coefficients);
    subtract(to, from, coefficients + VELOCITY);
    return sight(now, from, to) == 0 && is_clear(now, line);
}

/* Seeks a safe place that sees much of the blockers for little extra flying, in a straight line from the start or from
 * the route. Each failed look makes the choice wider and more random. */
static void seek_vantage(const context *now, leg *it)
{
    const flap_planner_settings *settings = now->settings;
    const real reach = settings->transition_length * (1 + lesser((real)it->failures, STATIONS) / 4);
    const real nearest = settings->tube + settings->problem.tuning.braking_margin;
    const real luck = 1 / greater((real)it->failures, 1), on_route = it->safe_length;
    uint32_t seed = (uint32_t)(it->failures + now->origin[0] + now->origin[1] + now->origin[2]);
    real best = 0, fork[3], offset[3], place[3];
    window unused;

    for (int tries = 0, scored = 0; tries < VANTAGE_TRIES && scored < MOST_VANTAGES; ++tries) {
        const real along = tries % 2 ? draw(&seed) * on_route : 0;
        point_at(&it->route, along, fork);
        EACH_AXIS(k) offset[k] = 2 * draw(&seed) - 1;
        add_scaled(fork, reach * draw(&seed), offset, place);
        const real range = distance(place, it->cells.centre);
        if (range < nearest || cell_at(now, place) != FLAP_CELL_FREE) continue;
        if (!has_clearance(now, place, settings->problem.tuning.safe_distance)) continue;
        ++scored;
        const real score = score_of(now, &it->cells, place, NULL);
        const real extra = greater(along + distance(fork, place) + range - it->entry, 0) / settings->transition_length;
        const real worth = square(score) / (1 + extra) * (luck + (1 - luck) * draw(&seed));
        if (score < HOPELESS || worth <= best || !is_line_clear(now, fork, place)) continue;
        flap_path way = {0};
        if (along > 0) extend_along(&way, &it->route, 0, along);
        else extend(&way, fork);
        if (!extend(&way, place) || !find_window(now, &way, path_length(&way), LEAST_SWING, &unused)) continue;
        best = worth;
        it->guide = way;
        it->is_detour = 1;
        it->ends_at_goal = 0;
        it->safe_length = it->vantage = path_length(&way);
    }
}

/* Cuts the route at the horizon, at the end of the window, or a transition past the entry. */
static void cut_guide(const context *now, int reaches_goal, leg *it)
{
    const flap_planner_settings *settings = now->settings;
    const real whole = path_length(&it->route), inset = BOUNDARY_INSET * now->voxel;
    const real reach = window_reach(now, &it->route, whole);
    real end = whole < GOAL_HORIZONS * settings->horizon ? whole : settings->horizon;

    if (has_look(it) && reach < whole && it->entry + settings->transition_length / 2 > reach) {
        end = greater(it->entry - inset, 0); /* the look is left to a later plan */
        it->entry = NEVER;
    } else if (has_look(it)) {
        end = it->entry + settings->transition_length;
        if (whole < end + settings->piece_length) end = whole;
    }
    end = lesser(end, reach);
    it->guide.count = 0;
    extend_along(&it->guide, &it->route, 0, end);
    it->ends_at_goal = reaches_goal && end == whole;
    it->safe_length =
        has_look(it) ? greater(it->entry - inset, lesser(now->voxel, whole) / 2) : path_length(&it->guide);
}

/* Lays out the leg along a user's guide, and builds its fields. Returns 0 if no window can hold any. */
static int lay_out(const context *now, const flap_guide *guide, leg *it)
{
    const flap_planner_settings *settings = now->settings;
    const real longest = GOAL_HORIZONS * settings->horizon + settings->transition_length + settings->tube;
    flap_planner_state *state = &now->planner->state;
    real point[3], after[3];
    window box;

    memset(it, 0, sizeof *it);
    const int reaches_goal = read_guide(now, guide, longest, &it->route);
    it->entry = first_entry(now, &it->route, &it->guide);
    cut_guide(now, reaches_goal, it);
    const real boundary = it->safe_length, inset = BOUNDARY_INSET * now->voxel;
    if (has_look(it)) {
        point_at(&it->route, it->entry, point);
        to_world(now, point, state->blocked_at);
        const struct flap_failure *failure = failure_near(now, state->blocked_at);
        it->failures = failure ? failure->count : 0;
        find_blockers(now, &it->route, it->entry, &it->cells);
        if (choose_station(now, it) < HOPELESS || it->failures >= VANTAGE_FAILURES) seek_vantage(now, it);
    }
    state->is_blocked = has_look(it);
    state->failed_looks = it->failures;
    if (!widest_window(now, &it->guide, &box)) return 0;
    it->grid = build_fields(now, &box);
    if (!has_look(it)) return 1;

    flap_look *look = &it->sensing.look;
    point_at(&it->guide, it->vantage, point);
    aim_at_blockers(now, &it->cells, point, &it->sensing);
    point_at(&it->route, boundary, look->boundary_point);
    point_at(&it->route, boundary - inset, point);
    point_at(&it->route, boundary + inset, after);
    subtract(point, after, look->normal);
    fit_boundary_normal(now, &box, look->boundary_point, look->normal);
    return 1;
}

#endif
