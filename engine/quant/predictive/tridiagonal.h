#pragma once

#include <vector>

#include "engine/core/matrix.h"

namespace cq {

/// Gives the eigenvalues, in no order, of the symmetric matrix with this diagonal and these entries beside it. `basis`
/// has a row for each, and its rows are mixed as the identity's would be into the eigenvectors.
///
/// Eigen's solver turns the whole basis after each rotation, on one thread, and spends most of its time on that.
std::vector<double> diagonalize(std::vector<double> diagonal, std::vector<double> beside, MutableMatrixView basis);

}  // namespace cq
