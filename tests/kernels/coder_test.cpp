#include <limits>

#include "engine/kernels/bit_packing.h"
#include "engine/kernels/reference/reference_kmeans.h"
#include "tests/kernels/kernel_cases.h"
#include "tests/support/test_registry.h"

namespace cq::test {
namespace {

Bytes encoded(const Kernels& kernels, const Codebooks& codebooks, MatrixView tokens) {
  Bytes packed(tokens.rows() * codebooks.bytesPerToken(), 0xff);
  kernels.makeCoder(codebooks)->encode(tokens, packed);
  return packed;
}

Matrix decoded(const Kernels& kernels, const Codebooks& codebooks, const Bytes& packed) {
  Matrix tokens(std::ssize(packed) / codebooks.bytesPerToken(), codebooks.channels());
  kernels.makeCoder(codebooks)->decode(packed, tokens);
  return tokens;
}

/// The groups whose centroid is farther than the reference's by more than float32 can tell apart.
Index wrongCodes(const Kernels& kernels, const Codebooks& codebooks, MatrixView tokens) {
  const Kernels& reference = referenceKernels();
  const Matrix actual = decoded(reference, codebooks, encoded(kernels, codebooks, tokens));
  const Matrix expected = decoded(reference, codebooks, encoded(reference, codebooks, tokens));
  const Index channels = codebooks.channelsPerGroup;
  Index wrong = 0;
  for (Index token = 0; token < tokens.rows(); ++token) {
    for (Index first = 0; first < codebooks.channels(); first += channels) {
      const auto errorOf = [&](const Matrix& chosen) {
        return reference::squaredDistance(chosen.row(token).subspan(first, channels),
                                          tokens.row(token).subspan(first, channels));
      };
      wrong += !(errorOf(actual) <= errorOf(expected) + 4e-6 * channels);
    }
  }
  return wrong;
}

}  // namespace

class CoderTest : public QObject {
  Q_OBJECT

 private slots:
  void initTestCase_data() { addKernelRows(); }

  void packsFromTheLowestBitUp() {
    const std::vector<std::uint16_t> codes{0x3ff, 0x001, 0x2aa};
    Bytes packed(packedBytes(3, 10), 0xff);
    packCodes(codes, 10, packed.data());
    QVERIFY(packed == Bytes({0xff, 0x07, 0xa0, 0x2a}));
  }

  void packingRoundTrips() {
    Random random(1);
    for (Index bits = 1; bits <= 16; ++bits) {
      for (const Index count : {0, 1, 2, 7, 8, 9, 101}) {
        std::vector<std::uint16_t> codes(count);
        for (std::uint16_t& code : codes) code = random.below(Index{1} << bits);
        Bytes packed(packedBytes(count, bits) + 1, 0x5a);
        packCodes(codes, bits, packed.data());
        QCOMPARE(packed.back(), 0x5a);
        std::vector<std::uint16_t> unpacked(count);
        unpackCodes(packed.data(), bits, unpacked);
        QVERIFY(unpacked == codes);
      }
    }
  }

  void encodesToTheNearestCentroid() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(2);
    for (Index bits = 1; bits <= maxCodeBits; ++bits) {
      for (const Index channels : {1, 2, 3, 4, 8, 17, 32}) {
        const Codebooks codebooks = normalCodebooks(3, channels, bits, random);
        const Matrix tokens = normalMatrix(bits > 8 ? 7 : 71, codebooks.channels() + 5, random);
        QCOMPARE(wrongCodes(*kernels, codebooks, tokens.view().columnRange(2, codebooks.channels())), 0);
      }
    }
  }

  void encodesDespiteALargeOffset() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(3);
    const Codebooks codebooks = normalCodebooks(2, 4, 8, random, 1000);
    QCOMPARE(wrongCodes(*kernels, codebooks, normalMatrix(200, 8, random, 1, 1000)), 0);
  }

  void decodesAsTheReference() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(4);
    for (Index bits = 1; bits <= maxCodeBits; ++bits) {
      for (const Index channels : {1, 2, 3, 4, 8, 17}) {
        const Codebooks codebooks = normalCodebooks(bits > 8 ? 5 : 9, channels, bits, random);
        const Bytes packed = randomPackedTokens(codebooks, 131, random);
        QVERIFY(decoded(*kernels, codebooks, packed) == decoded(referenceKernels(), codebooks, packed));
      }
    }
  }

  void theFirstOfEqualCentroidsWinsAndPaddingIsZero() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    for (const Index channels : {1, 2}) {
      Codebooks codebooks{1, channels, 7, std::vector<float>(channels << 7, 5)};
      for (const Index code : {21, 22, 36, 85}) codebooks.centroids[code * channels] = 1;
      for (const Index count : {3, 64}) {
        Matrix tokens(count, channels, 5);
        tokens(0, 0) = 0;
        tokens(1, 0) = 2;
        Bytes expected(count, 0);
        expected[0] = expected[1] = 21;
        QVERIFY(encoded(*kernels, codebooks, tokens) == expected);
      }
    }
  }

  void aTokenGetsOneCodeAloneOrInAnyBatch() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(5);
    const Codebooks codebooks = normalCodebooks(11, 16, 10, random);
    const Matrix tokens = normalMatrix(67, codebooks.channels(), random);
    const Bytes together = encoded(*kernels, codebooks, tokens);
    const ThreadCount threads(3);
    const auto coder = kernels->makeCoder(codebooks);
    Bytes alone(together.size());
    for (Index t = 0; t < tokens.rows(); ++t) {
      coder->encode(tokens.view().rowRange(t, 1), std::span(alone).subspan(t * codebooks.bytesPerToken()));
    }
    QVERIFY(alone == together);
  }

  void aNanSpoilsNoOtherGroup() {
    QFETCH_GLOBAL(const Kernels*, kernels);
    Random random(6);
    for (const Index channels : {1, 4}) {
      const Codebooks codebooks = normalCodebooks(3, channels, 3, random);
      Matrix tokens = normalMatrix(2, codebooks.channels(), random);
      const Matrix clean = decoded(*kernels, codebooks, encoded(*kernels, codebooks, tokens));
      tokens(0, 0) = std::numeric_limits<float>::quiet_NaN();
      tokens(1, 0) = std::numeric_limits<float>::infinity();
      const Matrix spoiled = decoded(*kernels, codebooks, encoded(*kernels, codebooks, tokens));
      for (Index t = 0; t < 2; ++t) {
        QCOMPARE(largestDifference(spoiled.row(t).subspan(channels), clean.row(t).subspan(channels)), 0.0);
      }
    }
  }

  void theComparisonsFailOnNan() {
    const Matrix nan(1, 2, std::numeric_limits<float>::quiet_NaN());
    QVERIFY(largestDifference(nan.values(), nan.values()) > 1);
    Random random(7);
    QCOMPARE(wrongCodes(referenceKernels(), normalCodebooks(1, 2, 2, random), nan), 1);
  }
};

CQ_REGISTER_TEST(CoderTest);

}  // namespace cq::test

#include "coder_test.moc"
