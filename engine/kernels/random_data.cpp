#include "engine/kernels/random_data.h"

#include "engine/core/half.h"
#include "engine/kernels/bit_packing.h"

namespace cq {

Matrix normalMatrix(Index rows, Index columns, Random& random, double spread, double offset) {
  Matrix matrix(rows, columns);
  for (float& x : matrix.values()) x = static_cast<float>(offset + spread * random.normal());
  return matrix;
}

Codebooks normalCodebooks(Index groups, Index channelsPerGroup, Index bits, Random& random, double offset) {
  Codebooks codebooks{groups, channelsPerGroup, bits, std::vector<float>(groups * channelsPerGroup << bits)};
  for (float& x : codebooks.centroids) x = roundedToHalf(static_cast<float>(offset + random.normal()));
  return codebooks;
}

Bytes randomPackedTokens(const Codebooks& codebooks, Index tokens, Random& random) {
  Bytes packed(tokens * codebooks.bytesPerToken());
  std::vector<std::uint16_t> codes(codebooks.groups);
  for (Index token = 0; token < tokens; ++token) {
    for (std::uint16_t& code : codes) code = random.below(codebooks.centroidCount());
    packCodes(codes, codebooks.bits, &packed[token * codebooks.bytesPerToken()]);
  }
  return packed;
}

}  // namespace cq
