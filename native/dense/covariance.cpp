#include "dense/covariance.hpp"

#include <cmath>

namespace hpcgsm {

// Multiplying the root out keeps the pieces consistent, whatever the error of its interpolation.
DenseCovariance::DenseCovariance(const double* layers, Index parameters, Index sites, double ratio)
    : parameters(parameters), sites(sites), stride(padded_single(sites)), nugget(stride), sd(stride),
      inverse_sd(stride), single_inverse_sd(stride), nugget_jacobian(parameters * stride),
      smooth(sites + product_rows, stride), root_rows(sites, stride) {
    const double factor = std::sqrt(ratio);
    root = Panels<double>(Rows<const double>{layers, sites}, sites, sites, factor);
    Matrix<double> scaled(sites, stride);
    for (Index site = 0; site < sites; ++site) add_multiple(scaled[site], factor, layers + site * sites, sites);
    multiply(scaled.read(), sites, root, smooth.write());
    convert(scaled[0], sites * stride, root_rows[0]);
    for (Index layer = 0; layer <= parameters; ++layer) {
        single_roots.emplace_back(Rows<const double>{layers + layer * sites * sites, sites}, sites, sites, factor);
        Matrix<float>& own = single_smooth.emplace_back(sites + product_rows, stride);
        if (layer == 0) {
            convert(smooth[0], sites * stride, own[0]);
            continue;
        }
        multiply(root_rows.read(), sites, single_roots.back(), own.write());
        for (Index i = 0; i < sites; ++i) {
            for (Index j = 0; j <= i; ++j) own[i][j] = own[j][i] = own[i][j] + own[j][i];
            nugget_jacobian[(layer - 1) * stride + i] = -own[i][i];
        }
    }
    for (Index site = 0; site < sites; ++site) {
        nugget[site] = 1 - smooth[site][site];
        sd[site] = std::sqrt(nugget[site]);
        single_inverse_sd[site] = inverse_sd[site] = 1 / sd[site];
    }
}

}  // namespace hpcgsm
