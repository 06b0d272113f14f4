// A test of the arithmetic that the compiler produced. Fast math breaks the kernels without any warning, and Intel's
// compiler uses it by default and defines no macro for it, so only running the code can tell.
#pragma once

#include <string>

namespace hpcgsm {

// One line for each instruction set whose arithmetic is wrong, naming the checks that failed. It is empty if all pass.
std::string arithmetic_faults();

// Whether the matrix products are right on the instruction set in use. It is one of those checks.
bool products_are_exact();

// Whether the process already treated subnormal numbers as zero when this module was loaded. Rebuilding the module
// cannot mend that, so it does not count as a fault.
bool flushed_before_loading();

}  // namespace hpcgsm
