// This is the dense covariance of Z at one value of the parameters. The smooth field has G = root root', where the root
// is symmetric, and each site's nugget makes its variance one. Matrices are (sites, sites) and vectors are (sites),
// with each row padded to `stride`.
#pragma once

#include <memory>
#include <mutex>

#include "simd/products.hpp"

namespace hpcgsm {

// Of the covariance of all the sites, found when a day first needs it.
struct WholeInverse {
    std::once_flag found;
    Buffer precision;
    Buffer log_determinant;  // with its derivatives, as in InvertedBlock
};

struct DenseCovariance {
    Index parameters;  // how many have a derivative, besides the ratio, which only scales G
    Index sites;
    Index stride;
    Buffer nugget;
    Buffer sd;          // of the nugget
    Buffer inverse_sd;  // 0 in the padding
    SingleBuffer single_inverse_sd;
    SingleBuffer nugget_jacobian;  // (parameters, stride)
    Matrix<double> smooth;
    Panels<double> root;
    // Only forces use these. In each list the matrix comes first, and then its derivatives.
    std::vector<Matrix<float>> single_smooth;
    std::vector<Panels<float>> single_roots;
    Matrix<float> root_rows;
    std::unique_ptr<WholeInverse> whole = std::make_unique<WholeInverse>();

    // `layers` is (1 + parameters, sites, sites): the root of the correlation, then its derivatives.
    DenseCovariance(const double* layers, Index parameters, Index sites, double ratio);
};

}  // namespace hpcgsm
