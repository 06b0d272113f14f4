#include "bindings.hpp"

PYBIND11_MODULE(_native, module) {
    module.def("instruction_set", &hpcgsm::instruction_set);
    hpcgsm::bind_laws(module);
    hpcgsm::bind_tile(module);
}
