#include "bind_days.hpp"
#include "bind_laws.hpp"

PYBIND11_MODULE(_native, module) {
    module.def("instruction_set", &hpcgsm::instruction_set);
    hpcgsm::bind_laws(module);
    hpcgsm::bind_days(module);
}
