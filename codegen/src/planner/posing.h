/* A leg as the optimiser's problem: waypoints along its guide, timed by a speed profile. */
#ifndef FLAP_PLANNER_POSING_H
#define FLAP_PLANNER_POSING_H

#include "leg.h"
#include "movers.h"

#define SHORTEST_PIECE ((real)0.1)   /* s */
#define ROOM_FOR_LOOK ((real)1.5)    /* times its duration, in the safe part */
#define LEAST_LOOK_SHARE ((real)0.1) /* the look's start keeps this far from its ends, where its gradient vanishes */
#define HARDER ((real)1.5)           /* times the gentle acceleration, at which a guess may turn and brake */
#define STIFFENING ((real)5)         /* on some weights, for a second solve, and for each failed look at a place */
#define SLOWING ((real)0.85)         /* of its present speed that one plan asks a vehicle to slow to, at most */
enum { LEAST_PIECES = 5, MOST_SAFE_PIECES = 10, MOST_TRANSITION_PIECES = 4 };
enum { PROFILE_POINTS = 4, MOST_PROFILE_POINTS = 64 }; /* a piece, and in all, at which a speed is chosen */
enum { BEND_SPAN = 2 };                                /* of those points each side, over which a bend is measured */
enum { MOST_RETRIES = 3 };                             /* failed looks that stiffen the next */

/* When each of a guide's evenly spaced points is passed. */
typedef struct {
    spacing samples;
    real times[MOST_PROFILE_POINTS + 2], end_speed;
} profile;

static int fewer(int a, int b) { return a < b ? a : b; }

static int rests_at_end(const leg *it, const flap_guide *guide)
{
    return it->is_detour || (it->ends_at_goal && length(guide->end_velocity) == 0);
}

/* The greatest speed at a point for the guide's slope and bend. */
static real speed_by_shape(const context *now, const flap_path *path, spacing samples, int i)
{
    const flap_vehicle *vehicle = &now->settings->vehicle;
    real before[3], here[3], after[3];

    point_at(path, distance_of(samples, i), here);
    point_at(path, distance_of(samples, i + 1), after);
    const real rise = (after[2] - here[2]) / samples.step;
    const real vertical = HEADROOM * if_set(rise > 0 ? vehicle->max_climb_speed : vehicle->max_descent_speed);
    const real speed = lesser(HEADROOM * now->settings->speed, vertical / (MATH(fabs)(rise) + NO_LENGTH));
    if (i < BEND_SPAN || i > samples.last - BEND_SPAN) return speed;
    point_at(path, distance_of(samples, i - BEND_SPAN), before);
    point_at(path, distance_of(samples, i + BEND_SPAN), after);
    EACH_AXIS(k) after[k] += before[k] - 2 * here[k];
    const real bend = length(after) + NO_LENGTH;
    return lesser(speed, BEND_SPAN * samples.step * MATH(sqrt)(2 * now->settings->gentle_acceleration / bend));
}

/* A speed that a vehicle could fly: it slows for bends and for the end, and starts as the vehicle is. */
static void fill_profile(const context *now, const flap_path *path, real end_speed, profile *out)
{
    const real apart = greater(now->settings->piece_length / PROFILE_POINTS, path_length(path) / MOST_PROFILE_POINTS);
    const real push = now->settings->gentle_acceleration;
    real speeds[MOST_PROFILE_POINTS + 2], ahead[3];

    out->samples = spaced(path, apart, 0, NEVER);
    const real step = out->samples.step = greater(out->samples.step, NO_LENGTH), gain = 2 * push * step;
    const int last = out->samples.last, leads = fewer(BEND_SPAN + 1, last);
    point_at(path, distance_of(out->samples, leads), ahead);
    subtract(ahead, path->corners[0], ahead);
    const real along = dot(now->start + VELOCITY, ahead) / ((real)leads * step);
    speeds[0] = greater(along, 0);
    speeds[last] = lesser(end_speed, HEADROOM * now->settings->speed);
    for (int i = last - 1; i > 0; --i)
        speeds[i] = lesser(speed_by_shape(now, path, out->samples, i), MATH(sqrt)(square(speeds[i + 1]) + gain));
    out->times[0] = 0;
    for (int i = 1; i <= last; ++i) {
        const real before = square(speeds[i - 1]), slowest = MATH(sqrt)(greater(before - HARDER * gain, 0));
        const real turning = i == 1 ? (now->speed - along) / (2 * push) : 0; /* the velocity may point elsewhere */
        if (speeds[i] > 0) speeds[i] = greater(lesser(speeds[i], MATH(sqrt)(before + gain)), slowest);
        const real twice_mean = greater(speeds[i] + speeds[i - 1], MATH(sqrt)(push * step));
        out->times[i] = out->times[i - 1] + turning + 2 * step / twice_mean;
    }
    out->end_speed = speeds[last];
}

static real arrival_time(const profile *pace, real along)
{
    const real place = clamped(along / pace->samples.step, 0, (real)pace->samples.last);
    const int i = fewer((int)place, pace->samples.last - 1);
    return pace->times[i] + (place - (real)i) * (pace->times[i + 1] - pace->times[i]);
}

/* Sets the counts of pieces, and how far along the guide each ends. A look near by needs short pieces round it. */
static void place_stations(const context *now, const leg *it, flap_problem *problem, real *stations)
{
    const real piece = now->settings->piece_length, beyond = path_length(&it->guide) - it->safe_length;
    const int wanted = rounded_up(it->safe_length / piece), least = LEAST_PIECES + has_look(it);
    const int transition =
        fewer(rounded_up(beyond / piece - (real)1e-4), fewer(MOST_TRANSITION_PIECES, FLAP_MAX_PIECES / 3));
    const int safe = fewer(fewer(wanted > least ? wanted : least, MOST_SAFE_PIECES), FLAP_MAX_PIECES - transition);

    problem->safe_pieces = safe;
    problem->pieces = safe + transition;
    for (int i = 0; i < safe; ++i) stations[i] = it->safe_length * (real)(i + 1) / (real)safe;
    for (int i = 0; i < transition; ++i)
        stations[safe + i] = it->safe_length + beyond * (real)(i + 1) / (real)transition;
}

/* The turn from `yaw` that points a sensor along a line; 0 if none helps. */
static real turn_toward(const context *now, const flap_view *view, const real *line, real yaw)
{
    if (!view->is_directed || square(line[0]) + square(line[1]) <= square(now->voxel)) return 0;
    return wrapped(MATH(atan2)(line[1], line[0]) - view->bearing - yaw);
}

/* The seconds until a camera that turns along a line of sight has it well in view. */
static real time_to_face(const context *now, const flap_view *view, const real *line)
{
    const real under_way = TIME_TO_AIM * now->start[VELOCITY + YAW]; /* a turn that has begun goes on the same way */
    const real turn = turn_toward(now, view, line, now->start[YAW] + under_way) + under_way;
    if (!view->is_directed) return 0;
    return (MATH(fabs)(turn) - view->half_width / 2) / now->settings->turning_rate + SHORTEST_PIECE;
}

/* A camera faces along the line of sight until the look, and then the way ahead. */
static void guess_yaws(const context *now, const leg *it, const real *stations, const real *line, flap_problem *problem)
{
    const real piece = now->settings->piece_length;
    const flap_view *view = has_look(it) ? it->sensing.view : now->settings->views;
    real yaw = now->start[YAW], ahead[3], behind[3];

    for (int i = 0; i < problem->pieces; ++i) {
        const int looks = (i < problem->safe_pieces - 1 && stations[i] <= it->vantage + piece / 2) ||
                          (i == 0 && it->vantage < stations[0]) ||
                          (i == problem->pieces - 1 && problem->safe_pieces == problem->pieces);
        const real most = now->settings->turning_rate * problem->durations[i];
        point_at(&it->guide, stations[i] + piece, ahead);
        point_at(&it->guide, stations[i] - piece / PROFILE_POINTS, behind);
        subtract(ahead, behind, ahead);
        yaw += clamped(turn_toward(now, view, has_look(it) && looks ? line : ahead, yaw), -most, most);
        problem->waypoints[i][YAW] = yaw;
    }
}

static void guess_pieces(const context *now, const leg *it, const flap_guide *guide, flap_problem *problem)
{
    const real passing = it->ends_at_goal ? length(guide->end_velocity) : NEVER;
    real stations[FLAP_MAX_PIECES], line[3], before[3], wait = 0, arrived = 0, safe_duration = 0;
    profile pace;

    place_stations(now, it, problem, stations);
    fill_profile(now, &it->guide, rests_at_end(it, guide) ? 0 : passing, &pace);
    const real look_time = arrival_time(&pace, it->vantage), look = it->sensing.look.duration;
    point_at(&it->guide, it->vantage, line);
    subtract(it->sensing.look.target, line, line);
    if (has_look(it)) wait = greater(time_to_face(now, it->sensing.view, line) - look_time, 0);
    const real waits_until = greater(greater(look_time, arrival_time(&pace, stations[0])), NO_LENGTH);
    for (int i = 0; i < problem->pieces; ++i) {
        const real unhurried = arrival_time(&pace, stations[i]);
        const real arrival = unhurried + wait * lesser(unhurried / waits_until, 1);
        point_at(&it->guide, stations[i], problem->waypoints[i]);
        problem->durations[i] = greater(arrival - arrived, SHORTEST_PIECE);
        arrived = arrival;
    }
    guess_yaws(now, it, stations, line, problem);
    point_at(&it->guide, NEVER, line);
    point_at(&it->guide, path_length(&it->guide) - pace.samples.step, before);
    subtract(line, before, line);
    normalise(line);
    EACH_AXIS(k) problem->end_velocity[k] = pace.end_speed * line[k];
    if (!has_look(it)) return;
    for (int i = 0; i < problem->safe_pieces; ++i) {
        const real least = (ROOM_FOR_LOOK * look + SHORTEST_PIECE) / (real)problem->safe_pieces;
        safe_duration += problem->durations[i] = greater(problem->durations[i], least);
    }
    const real share = (look_time + wait - look / 2) / (safe_duration - look);
    problem->look.start_share = clamped(share, LEAST_LOOK_SHARE, 1 - LEAST_LOOK_SHARE);
}

/* Gives a problem the movers that come nearest to its first guess, as many as it takes. */
static void choose_movers(const context *now, flap_problem *problem)
{
    real rooms[FLAP_MAX_MOVERS];

    problem->mover_count = 0;
    for (int index = 0; index < now->world->mover_count; ++index) {
        const flap_mover mover = mover_of(now, index);
        real least = NEVER, time = 0;
        int slot = problem->mover_count;
        for (int i = 0; i < problem->pieces; ++i)
            least = lesser(least, room_from(now, &mover, problem->waypoints[i], time += problem->durations[i]));
        if (least >= now->settings->horizon / 2) continue;
        if (slot == FLAP_MAX_MOVERS) {
            for (int k = slot = 0; k < FLAP_MAX_MOVERS; ++k)
                if (rooms[k] > rooms[slot]) slot = k;
            if (rooms[slot] <= least) continue;
        } else {
            ++problem->mover_count;
        }
        rooms[slot] = least;
        problem->movers[slot] = mover;
    }
}

static void pose_problem(const context *now, const leg *it, const flap_guide *guide, flap_problem *problem)
{
    const flap_planner_settings *settings = now->settings;
    flap_tuning *tuning = &problem->tuning;

    *problem = settings->problem;
    problem->grid = it->grid;
    memcpy(problem->start, now->start, sizeof problem->start);
    EACH_AXIS(k) /* a penalty that a narrow fence leaves no escape from would only buy haste */
    {
        const real attainable = (now->fence[1][k] - now->fence[0][k] - now->voxel) / 2;
        tuning->safe_distance = lesser(tuning->safe_distance, greater(attainable, settings->passable));
    }
    if (now->world->top_speed > 0)
        problem->vehicle.max_speed =
            lesser(problem->vehicle.max_speed, greater(now->world->top_speed, SLOWING * now->speed));
    problem->has_look = has_look(it);
    if (has_look(it)) {
        problem->look = it->sensing.look;
        tuning->view_share = it->sensing.view_share;
        /* The gate lets a slow, distant vehicle skip the look. A sweep, a detour or a retry has no other use. */
        if ((it->is_detour || length(problem->look.sweep) > 0 || it->failures) && tuning->gate == FLAP_GATE_BRAKING)
            tuning->gate = FLAP_GATE_ON;
        for (int retry = 0; retry < fewer(it->failures, MOST_RETRIES); ++retry)
            stiffen_look(&problem->weights, STIFFENING);
    }
    guess_pieces(now, it, guide, problem);
    problem->free_end_yaw = !(it->ends_at_goal && guide->has_yaw);
    if (!problem->free_end_yaw) {
        real *yaw = &problem->waypoints[problem->pieces - 1][YAW];
        const real turn = wrapped(guide->yaw - *yaw);
        *yaw += turn;
        problem->durations[problem->pieces - 1] += MATH(fabs)(turn) / settings->turning_rate;
    }
    problem->free_end_velocity = !(it->is_detour || it->ends_at_goal);
    if (!problem->free_end_velocity)
        EACH_AXIS(k) problem->end_velocity[k] = it->ends_at_goal ? guide->end_velocity[k] : 0;
    choose_movers(now, problem);
}

#endif
