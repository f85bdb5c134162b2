/* What the Python package calls to fly the replanner. It passes numbers as arrays of doubles, and its map in place. */
#include "planner/planner.inc" /* planner.c, so that bridge_check can reach the check */
#include "unpack_settings.h"

enum { CHUNK_SHIFT = @CHUNK_SHIFT@, CHUNK_LAST = (1 << CHUNK_SHIFT) - 1, CACHED_CHUNKS = 512 };

typedef struct {
    const int64_t *chunks; /* x, y and z of each, and its row of evidence */
    int count;
    const int8_t *evidence;
    struct cached_chunk {
        int is_filled, x, y, z;
        const int8_t *cells;
    } *cache;
} chunked_map;

typedef struct {
    flap_planner planner;
    flap_planner_state before_step; /* Python takes back a whole step at a time */
    flap_world world;
    chunked_map map;
    struct cached_chunk cache[CACHED_CHUNKS];
    flap_mover movers[FLAP_MAX_WORLD_MOVERS];
} bridge;

static flap_cell read_cell(const void *context, int x, int y, int z)
{
    const chunked_map *map = context;
    const int i = x >> CHUNK_SHIFT, j = y >> CHUNK_SHIFT, k = z >> CHUNK_SHIFT;
    struct cached_chunk *chunk = map->cache + ((i & 7) << 6 | (j & 7) << 3 | (k & 7));

    if (!(chunk->is_filled && chunk->x == i && chunk->y == j && chunk->z == k)) {
        *chunk = (struct cached_chunk){1, i, j, k, NULL};
        for (const int64_t *row = map->chunks; row < map->chunks + 4 * map->count && !chunk->cells; row += 4)
            if (row[0] == i && row[1] == j && row[2] == k) chunk->cells = map->evidence + (row[3] << 3 * CHUNK_SHIFT);
    }
    const int place = (x & CHUNK_LAST) << 2 * CHUNK_SHIFT | (y & CHUNK_LAST) << CHUNK_SHIFT | (z & CHUNK_LAST);
    const int evidence = chunk->cells ? chunk->cells[place] : 0;
    return evidence < 0 ? FLAP_CELL_FREE : evidence > 0 ? FLAP_CELL_OCCUPIED : FLAP_CELL_UNKNOWN;
}

static const double *take(real *to, const double *from, int count)
{
    for (int k = 0; k < count; ++k) to[k] = (real)from[k];
    return from + count;
}

static double *give(double *to, const real *from, int count)
{
    for (int k = 0; k < count; ++k) to[k] = (double)from[k];
    return to + count;
}

size_t bridge_size(void) { return sizeof(bridge); }

const char *bridge_error_text(int error) { return flap_error_text((flap_error)error); }

int bridge_configure(bridge *memory, const double *numbers)
{
    PASS_ON(flap_planner_defaults(&memory->planner));
    unpack_settings(&memory->planner.settings, numbers);
    return FLAP_OK;
}

/* The numbers are the bounds, the top speed, the movers' time and each mover. The arrays must outlive their use. */
int bridge_set_world(bridge *memory, const int64_t *chunks, int count, const int8_t *evidence, const double *numbers,
                     int movers)
{
    flap_world *world = &memory->world;

    REQUIRE(movers <= FLAP_MAX_WORLD_MOVERS, FLAP_ERROR_SIZE);
    memset(memory->cache, 0, sizeof memory->cache);
    memory->map = (chunked_map){chunks, count, evidence, memory->cache};
    world->cell = read_cell;
    world->map = &memory->map;
    world->movers = memory->movers;
    world->mover_count = movers;
    numbers = take(&world->top_speed, take(world->bounds[1], take(world->bounds[0], numbers, 3), 3), 1);
    world->movers_time = *numbers++;
    for (flap_mover *mover = memory->movers; mover < memory->movers + movers; ++mover) {
        numbers = take(mover->velocity, take(mover->position, numbers, 3), 3);
        numbers = take(&mover->spread, take(&mover->height, take(&mover->radius, numbers, 1), 1), 1);
    }
    return FLAP_OK;
}

/* The numbers are the time, the position, the velocity and the yaw. */
int bridge_start(bridge *memory, const double *numbers)
{
    real state[7];
    take(state, numbers + 1, 7);
    PASS_ON(flap_planner_start(&memory->planner, &memory->world, numbers[0], state, state + 3, state[6]));
    memory->before_step = memory->planner.before;
    return FLAP_OK;
}

int bridge_watch(bridge *memory, const double *time)
{
    PASS_ON(flap_planner_watch(&memory->planner, &memory->world, *time));
    memory->before_step = memory->planner.before;
    return FLAP_OK;
}

/* The numbers are the end's velocity, and its yaw or else NaN. */
int bridge_replan(bridge *memory, const real *points, int count, const double *numbers)
{
    flap_guide guide = {points, count, {0, 0, 0}, !isnan(numbers[3]), (real)numbers[3]};
    take(guide.end_velocity, numbers, 3);
    return flap_planner_replan(&memory->planner, &memory->world, &guide);
}

int bridge_brake(bridge *memory) { return flap_planner_brake(&memory->planner, &memory->world); }

int bridge_withdraw(bridge *memory)
{
    memory->planner.before = memory->before_step;
    return flap_planner_withdraw(&memory->planner);
}

size_t bridge_state_size(void) { return sizeof(flap_planner_state); }

int bridge_state_before_step(const bridge *memory, void *bytes)
{
    memcpy(bytes, &memory->before_step, sizeof memory->before_step);
    return FLAP_OK;
}

/* Writes the flags and times that `Status` lists. */
int bridge_status(const bridge *memory, double *out)
{
    const flap_planner_state *state = &memory->planner.state;
    const double numbers[] = {state->command.caveat, state->command.has_stop, state->command.stop_time,
                              state->wants_plan,     state->is_threatened,    state->has_new_plan,
                              state->is_held_up,     state->is_blocked,       state->failed_looks,
                              state->has_plan,       state->has_look,         state->look_start,
                              state->look_end,       state->has_given_way};
    memcpy(out, numbers, sizeof numbers);
    give(give(out + COUNT(numbers), state->blocked_at, 3), state->look_target, 3);
    return FLAP_OK;
}

/* Writes the count of pieces, the start time, the origin in metres, and each piece's duration and coefficients. */
int bridge_course(const bridge *memory, int is_plan, double *out)
{
    const flap_course *course = is_plan ? &memory->planner.state.plan : &memory->planner.state.command.course;
    *out++ = course->pieces;
    *out++ = course->start_time;
    EACH_AXIS(k) *out++ = course->origin[k] * (double)course->voxel;
    for (int i = 0; i < course->pieces; ++i) {
        const span piece = span_of(CURVE(course), i, 0);
        out = give(give(out, &piece.duration, 1), piece.coefficients, 24);
    }
    return FLAP_OK;
}

/* Writes the position, velocity, acceleration and jerk at the time `numbers[0]`. */
int bridge_sample(const bridge *memory, double *numbers)
{
    flap_setpoint at;
    PASS_ON(flap_command_sample(&memory->planner.settings.vehicle, &memory->planner.state.command, *numbers, &at));
    give(give(give(give(numbers, at.position, 3), at.velocity, 3), at.acceleration, 3), at.jerk, 3);
    return FLAP_OK;
}

/* Checks a plan alone, to compare with Python's check. The numbers are `until`, the start state, and each piece's
 * duration and coefficients. It writes what `Verdict` lists. */
int bridge_check(bridge *memory, const double *numbers, int pieces, double *out)
{
    const int origin[3] = {0, 0, 0};
    flap_course *plan = &memory->planner.attempts[0].plan;
    context now = {0};
    check_result result;

    REQUIRE(pieces >= 1 && pieces <= FLAP_COURSE_PIECES, FLAP_ERROR_SIZE);
    PASS_ON(validate_world(&memory->planner, &memory->world));
    const real until = (real)*numbers;
    numbers = take(now.start, numbers + 1, 16);
    complete_context(&memory->planner, &memory->world, origin, &now);
    for (plan->pieces = 0; plan->pieces < pieces; numbers += 25) {
        real coefficients[24];
        take(coefficients, numbers + 1, 24);
        EACH_AXIS(k) coefficients[k] = (real)(numbers[1 + k] - now.origin[k] * (double)now.voxel);
        add_piece(plan, coefficients, (real)*numbers);
    }
    check_plan(&now, CURVE(plan), until, &result);
    const int is_readable = is_sane(CURVE(plan));
    const real found[] = {result.passes ? result.stop_time : -1, result.flyable,
                          is_readable ? time_clear(&now, CURVE(plan), now.start, 1, NEVER) : 0,
                          is_readable ? closest_approach(&now, CURVE(plan), until).room : 0};
    give(out, found, COUNT(found));
    return FLAP_OK;
}

/* Builds the fields over so many cells from the origin, to compare with a reference. It writes them in metres. */
int bridge_fields(bridge *memory, int x, int y, int z, double *out)
{
    const int origin[3] = {0, 0, 0};
    const window box = {{0, 0, 0}, {x, y, z}};
    context now = {0};

    EACH_AXIS(k) REQUIRE(box.size[k] >= 2 && box.size[k] <= LONGEST_SIDE, FLAP_ERROR_SIZE);
    REQUIRE(x * y * z <= FLAP_FIELD_NODES, FLAP_ERROR_SIZE);
    PASS_ON(validate_world(&memory->planner, &memory->world));
    complete_context(&memory->planner, &memory->world, origin, &now);
    build_fields(&now, &box);
    for (int field = 0; field < 2; ++field)
        for (int node = 0; node < x * y * z; ++node)
            *out++ = memory->planner.fields[field][node] * (double)memory->planner.workspace.byte_fields.unit;
    return FLAP_OK;
}
