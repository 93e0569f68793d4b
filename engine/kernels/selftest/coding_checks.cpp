#include <limits>

#include "engine/kernels/reference/reference_kmeans.h"
#include "engine/kernels/selftest/checks.h"

namespace cq::selftest {
namespace {

struct CodingCase {
  Index width;
  Index bits;
  Index groups;
  Index tokens;
  float offset = 0;
};

/// Centroids whose squared distances differ by less than this share are equally near in float32.
constexpr double codingTie = 1e-5;

void checkCoding(const Kernels& kernels, const CodingCase& shape) {
  Random random(shape.width, shape.bits);
  const Codebooks codebooks = normalCodebooks(shape.groups, shape.width, shape.bits, random, shape.offset);
  FramedMatrix tokens(shape.tokens, codebooks.channels(), random, shape.offset);
  const Index withNan = shape.tokens / 2;  // its first group may get any code, but its others are as ever
  tokens.view()(withNan, 0) = std::numeric_limits<float>::quiet_NaN();
  const auto coder = kernels.makeCoder(codebooks);
  const auto reference = referenceKernels().makeCoder(codebooks);

  Bytes packed(shape.tokens * codebooks.bytesPerToken(), 0xff);
  Bytes expectedPacked = packed;
  coder->encode(tokens.view(), packed);
  reference->encode(tokens.view(), expectedPacked);
  Matrix chosen(shape.tokens, codebooks.channels());
  Matrix nearest = chosen;
  reference->decode(packed, chosen);
  reference->decode(expectedPacked, nearest);
  FramedMatrix decoded(shape.tokens, codebooks.channels());
  coder->decode(packed, decoded.view());
  decoded.requireFrameIntact();

  const Index bitsInLastByte = (shape.groups * shape.bits - 1) % 8 + 1;
  for (Index token = 0; token < shape.tokens; ++token) {
    requireNear("the padding of token", token, packed[(token + 1) * codebooks.bytesPerToken() - 1] >> bitsInLastByte,
                0);
    for (Index group = token == withNan ? 1 : 0; group < shape.groups; ++group) {
      const auto part = [&](MatrixView all) { return all.row(token).subspan(group * shape.width, shape.width); };
      const double least = reference::squaredDistance(part(tokens.view()), part(nearest));
      requireNear("the coding error of token", token, reference::squaredDistance(part(tokens.view()), part(chosen)),
                  least, codingTie * (static_cast<double>(shape.width) + least));
    }
    for (Index channel = 0; channel < codebooks.channels(); ++channel) {
      requireNear("a decoded number of token", token, decoded.view()(token, channel), chosen(token, channel));
    }
  }
}

}  // namespace

void addCodingChecks(Depth depth, std::vector<Check>& all) {
  std::vector<CodingCase> cases = {{1, 1, 11, 33},      {2, 4, 3, 1061}, {4, 8, 3, 77},
                                   {8, 10, 2, 45, 100}, {13, 3, 3, 1},   {33, 7, 2, 70}};
  if (depth == Depth::Full) {
    for (Index bits = 1; bits <= maxCodeBits; ++bits)
      cases.push_back({1 + bits % 3, bits, bits < 9 ? 7 : 3, 37 + bits});
    cases.insert(cases.end(), {{16, 9, 1, 301}, {17, 2, 2, 1025}, {256, 5, 1, 35}, {5, 5, 13, 2051, -300}});
  }
  for (const CodingCase& shape : cases) {
    all.push_back(
        {fmt::format("coding {}c{}b, {} groups, {} tokens", shape.width, shape.bits, shape.groups, shape.tokens),
         [shape](const Kernels& kernels) { checkCoding(kernels, shape); }});
  }
}

}  // namespace cq::selftest
