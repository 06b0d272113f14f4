#include "bindings.hpp"
#include "products.hpp"

namespace {

const char* const names[] = {"compiler default", "AVX2 with FMA", "AVX-512"};

std::vector<std::string> instruction_sets() { return {names, names + 1 + static_cast<int>(hpcgsm::best_vectors())}; }

void use_instruction_set(const std::string& name) {
    const auto known = instruction_sets();
    const auto found = std::find(known.begin(), known.end(), name);
    if (found == known.end()) throw pybind11::value_error("this processor or this build lacks " + name);
    hpcgsm::vectors_in_use = static_cast<hpcgsm::Vectors>(found - known.begin());
}

}  // namespace

PYBIND11_MODULE(_native, module) {
    module.def("instruction_set", [] { return names[static_cast<int>(hpcgsm::vectors_in_use)]; });
    module.def("instruction_sets", &instruction_sets);
    module.def("use_instruction_set", &use_instruction_set);
    module.def("time_peak", &hpcgsm::time_peak);
    hpcgsm::bind_laws(module);
    hpcgsm::bind_days(module);
    hpcgsm::bind_sparse(module);
    hpcgsm::bind_estimators(module);
}
