// The parts of the module. Each has its own source file, so that they compile side by side.
#pragma once

#include "arrays.hpp"

namespace hpcgsm {

struct Tile;

void bind_laws(py::module_& module);
void bind_tile(py::module_& module);
void bind_density(py::class_<Tile>& tile);
void bind_trajectory(py::class_<Tile>& tile);

}  // namespace hpcgsm
