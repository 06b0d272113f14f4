#include "bindings/module.hpp"
#include "simd/arithmetic.hpp"
#include "simd/products.hpp"

namespace {

constexpr auto& names = hpcgsm::vectors_names;

std::vector<std::string> instruction_sets() { return {names, names + 1 + static_cast<int>(hpcgsm::best_vectors())}; }

void use_instruction_set(const std::string& name) {
    const auto known = instruction_sets();
    const auto found = std::find(known.begin(), known.end(), name);
    if (found == known.end()) throw pybind11::value_error("this processor or this build lacks " + name);
    hpcgsm::vectors_in_use = static_cast<hpcgsm::Vectors>(found - known.begin());
}

// Nothing can use a module that fails here, because its import raises ImportError.
void require_sound_arithmetic() {
    const std::string faults = hpcgsm::arithmetic_faults();
    if (!faults.empty()) {
        throw pybind11::import_error(
            "hpcgsm's C++ module failed the test of its own arithmetic, so its results would be wrong. "
            "These checks failed:\n" + faults +
            "The usual cause is a compiler, or a wrapper of one, that forces fast math or optimises wrongly. "
            "Rebuild with GCC, from hpcgsm's source directory:\n"
            "    env -u CFLAGS -u CXXFLAGS -u CPPFLAGS -u LDFLAGS CC=gcc CXX=g++ "
            "pip install --force-reinstall --no-deps .\n"
            "If you installed with scripts/setup, run that in place of pip.");
    }
    const char* const flushing =
        "This Python, or a library loaded before hpcgsm, was built with fast math and treats numbers below 2e-308 as "
        "zero. Draws may differ from those of the same seed elsewhere.";
    if (hpcgsm::flushed_before_loading() && PyErr_WarnEx(PyExc_RuntimeWarning, flushing, 1) < 0) {
        throw pybind11::error_already_set();
    }
}

}  // namespace

PYBIND11_MODULE(_native, module) {
    require_sound_arithmetic();
    module.def("instruction_set", [] { return names[static_cast<int>(hpcgsm::vectors_in_use)]; });
    module.def("instruction_sets", &instruction_sets);
    module.def("use_instruction_set", &use_instruction_set);
    module.def("time_peak", &hpcgsm::time_peak);
    hpcgsm::bind_laws(module);
    hpcgsm::bind_blends(module);
    hpcgsm::bind_days(module);
    hpcgsm::bind_dense(module);
    hpcgsm::bind_sparse(module);
    hpcgsm::bind_sequential(module);
    hpcgsm::bind_estimators(module);
}
