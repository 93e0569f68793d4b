#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "engine/core/array.h"
#include "engine/core/job.h"
#include "engine/core/slot.h"
#include "engine/quant/quantizer.h"

namespace cq {

enum class Calibration { None, Activations, Gradients };

/// The most tokens that a name may ask to keep in fp16.
inline constexpr Index maxExactTokens = Index{1} << 24;

/// Which tokens of one kind a method codes, and in what form.
struct Placement {
  bool beforeRope = false;   ///< keys only
  Index tokensPerBlock = 1;  ///< the tokens that are coded together; divides 128
  Index exactTail = 0;       ///< the newest tokens, which stay in fp16
  Index tokensPerFlush = 1;  ///< tokens wait in fp16 until this many can be coded; a multiple of tokensPerBlock
  Index exactSink = 0;       ///< the first tokens, which stay in fp16 on both sides of the cache
  bool evicts = false;       ///< the tokens between the sink and the tail are dropped, not coded
};

/// One slot's size, known without calibrating.
struct Footprint {
  double bytesPerToken = 0;
  Index constantBytes = 0;
  Index centroidParameters = 0;
  bool dependsOnData = false;  ///< then the sizes are nominal, and evaluation reports the measured ones
  /// The bits a value as the CQ paper counts them, for the methods that it reports.
  std::optional<double> paperBits;
};

/// The unquantized model's activations on the calibration windows. Each call reads from disk.
class CalibrationData {
 public:
  virtual ~CalibrationData() = default;

  virtual Index tokensPerWindow() const = 0;
  /// tokens x channels, window after window; keys before RoPE.
  virtual Matrix activations(Slot slot) const = 0;
  /// The same shape: the gradient of each window's mean loss.
  virtual Matrix gradients(Slot slot) const = 0;
  /// The same shape: one of the sources of the slot that is being learned, as its quantizer decodes it.
  /// Only Method::learn may ask; elsewhere it throws std::logic_error.
  virtual Matrix decoded(Slot source) const;
  /// tokens x Method::stateWidth: what the earlier slots of its chain hand to `slot`. Empty for a chain's first slot.
  /// Only Method::learn may ask, as for decoded().
  virtual Matrix stateBefore(Slot slot) const;
};

struct MethodContext {
  CacheShape shape;  ///< `shape[slot]` is a slot's own
  const Kernels& kernels;
  std::uint64_t seed = 0;
  const Arrays* plan = nullptr;  ///< while learning: what Method::plan gave
  std::string modelFamily;       ///< Architecture::family, for a method that mimics another program's channel order
  const DeviceWorkplace* device = nullptr;  ///< where the model runs, if that is a GPU
  std::stop_token stop;                     ///< for a quantizer that waits for another program
};

/// What the name of a stage in Method::plan starts with.
inline constexpr std::string_view planningStage = "Sharing out the bits of ";

/// The titles of the families that the paper's tables treat apart.
namespace families {
inline constexpr std::string_view coupled = "Coupled Quantization";
inline constexpr std::string_view integer = "Integer";
inline constexpr std::string_view normalFloat = "NormalFloat";
}  // namespace families

/// What a method is, for any model. Tables and plots read this in place of the method's name.
struct MethodIdentity {
  std::string family;                 ///< its MethodFamily's title
  std::optional<double> nominalBits;  ///< for each value, without scales, outliers and exact tokens
  Index channelsPerGroup = 1;         ///< the channels that share a code
  bool fisherWeighted = false;        ///< it learns from gradients
  bool isExtension = false;           ///< this project's own method, not a published one
  /// A hash of the method's source and of the shared code that it uses, so any edit to them changes it. The same
  /// sources give the same version on every machine.
  std::string version;
};

/// A way to quantize, such as "cq-4c8b". To add one, write it in `methods/` and name its parser in `registry.cpp`.
class Method {
 public:
  virtual ~Method() = default;

  /// The canonical spelling. Learned parameters are cached under it, so it names every option that they depend on.
  virtual std::string name() const = 0;
  /// Set by parseMethod().
  const MethodIdentity& identity() const { return identity_; }
  const std::string& version() const { return identity_.version; }
  /// The bits a value that the name promises, if it promises any.
  virtual std::optional<double> nominalBits() const { return {}; }
  /// Throws InputError if a slot of this shape cannot use the method.
  virtual void check(const SlotShape& /*shape*/) const {}
  virtual Placement placement(Kind /*kind*/) const { return {}; }
  /// The neighbouring channels that share a code.
  virtual Index channelsPerGroup() const { return 1; }
  virtual Footprint footprint(const SlotShape& shape, Kind kind) const = 0;
  /// What plans count. Override it if a slot's size depends on other slots, through plan() or sources().
  virtual Footprint footprintIn(const CacheShape& cache, Slot slot) const { return footprint(cache[slot], slot.kind); }
  /// The earlier slots whose decoded tokens learn() and the quantizer of `slot` are given, in this order.
  /// Config::check refuses those that do not hold all of its tokens in coded form.
  virtual std::vector<Slot> sources(const CacheShape& /*cache*/, Slot /*slot*/) const { return {}; }
  /// If not 0, its quantizers are ChainedQuantizers, and each hands so many numbers a token on to the next.
  virtual Index stateWidth(const CacheShape& /*cache*/) const { return 0; }

  virtual Calibration calibration() const { return Calibration::None; }
  /// Whether its calibration windows get snippets that the model must copy.
  virtual bool calibratesWithRepeats() const { return false; }
  /// Whether the model writes its calibration windows itself where the user names no text.
  virtual bool calibratesOnOwnWriting() const { return false; }
  /// Whether another seed gives other quantizers.
  virtual bool usesSeed() const { return calibration() != Calibration::None; }
  /// Whether a slot's parameters depend on the other slots that use the method, through plan().
  virtual bool hasPlan() const { return false; }
  /// Looks at all the slots that use the method, before any is learned.
  virtual Arrays plan(std::span<const Slot> /*used*/, const CalibrationData& /*data*/, const MethodContext& /*context*/,
                      const Job& /*job*/) const {
    return {};
  }
  /// Learns one slot's parameters. Their bytes are the slot's constant bytes.
  virtual Arrays learn(Slot /*slot*/, const CalibrationData& /*data*/, const MethodContext& /*context*/,
                       const Job& /*job*/) const {
    return {};
  }

  /// `parameters` may come from a user's file: throws InputError unless they are what `learn` gives for this shape.
  virtual std::unique_ptr<Quantizer> quantizer(Slot slot, const Arrays& parameters,
                                               const MethodContext& context) const = 0;

 protected:
  /// For a method that no name stands for.
  void setIdentity(MethodIdentity identity) { identity_ = std::move(identity); }

 private:
  friend std::shared_ptr<const Method> parseMethod(const std::string& name);
  mutable MethodIdentity identity_;  // a family's parser hands the method over as const
};

/// The parameter `name`. Throws InputError unless it has this type and shape and is finite.
std::vector<float> parameterOf(const Arrays& parameters, const std::string& name, ElementType type,
                               const std::vector<Index>& shape);

}  // namespace cq
