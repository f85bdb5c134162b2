// The replanner over a map of your own, from C++. A pillar appears on the way, and the guide then goes round it.
#include <flap_planner.h>

#include <array>
#include <cmath>
#include <iostream>
#include <memory>
#include <stdexcept>
#include <vector>

namespace {

using Point = std::array<flap_real, 3>;

// Stands in for an octree or a rolling grid. Here all is known, in cells.
struct Map {
    bool has_pillar = false;

    flap_cell at(int x, int y, int /* z */) const
    {
        return has_pillar && std::hypot(x - 50, y) < 3 ? FLAP_CELL_OCCUPIED : FLAP_CELL_FREE;
    }
};

void require(flap_error error)
{
    if (error != FLAP_OK) throw std::runtime_error(flap_error_text(error));
}

// Stands in for a search.
std::vector<flap_real> path_from(const flap_real *start, const Map &map, const Point &goal, flap_real voxel)
{
    std::vector<flap_real> points(start, start + 3);
    if (map.has_pillar && start[0] < 45 * voxel) points.insert(points.end(), {50 * voxel, 9 * voxel, goal[2]});
    points.insert(points.end(), goal.begin(), goal.end());
    return points;
}

}  // namespace

int main()
{
    const auto planner = std::make_unique<flap_planner>();
    require(flap_planner_defaults(planner.get()));
    const flap_real voxel = planner->settings.voxel;
    const Point start{0, 0, 15 * voxel}, goal{80 * voxel, 0, 15 * voxel}, at_rest{};

    Map map;
    flap_world world{};
    world.map = &map;
    world.cell = [](const void *own, int x, int y, int z) { return static_cast<const Map *>(own)->at(x, y, z); };
    for (int axis = 0; axis < 3; ++axis) {
        world.bounds[0][axis] = start[axis] - 15 * voxel;
        world.bounds[1][axis] = goal[axis] + 15 * voxel;
    }
    require(flap_planner_start(planner.get(), &world, 0, start.data(), at_rest.data(), 0));

    for (double time = 0; time < 60; time += 0.05) {
        require(flap_planner_watch(planner.get(), &world, time));
        if (planner->state.wants_plan) {
            const auto points = path_from(planner->state.start, map, goal, voxel);
            flap_guide guide{};
            guide.points = points.data();
            guide.count = static_cast<int>(points.size() / 3);
            require(flap_planner_replan(planner.get(), &world, &guide));
        }
        const flap_command command = planner->state.command;  // the copy that a control thread would get
        flap_setpoint at;
        require(flap_command_sample(&planner->settings.vehicle, &command, time, &at));
        map.has_pillar = at.position[0] > 10 * voxel;
        if (std::abs(at.position[0] - goal[0]) < voxel && at.velocity[0] == 0) {
            std::cout << "arrived after " << time << " s\n";
            return 0;
        }
    }
    return 1;
}
