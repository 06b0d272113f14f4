// The parts of the module. Each has its own source file, so that they compile side by side.
#pragma once

#include "bindings/arrays.hpp"

namespace hpcgsm {

void bind_laws(py::module_& module);
void bind_blends(py::module_& module);
void bind_days(py::module_& module);
void bind_dense(py::module_& module);
void bind_sparse(py::module_& module);
void bind_sequential(py::module_& module);
void bind_estimators(py::module_& module);

}  // namespace hpcgsm
