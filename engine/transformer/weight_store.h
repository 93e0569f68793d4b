#pragma once

#include <map>
#include <vector>

#include "engine/model/weight_layout.h"
#include "engine/transformer/tensor_ops.h"

namespace cq {

/// Brings weights from the file to the device as they are asked for, and keeps them as the options say. A result that
/// is not kept is valid until the same role is asked for again.
class WeightStore {
 public:
  WeightStore(const Model& model, const TensorOps& ops, const TransformerOptions& options);

  /// In float32: outputs x inputs, or one row. It is undefined if the model has no such weight.
  at::Tensor get(WeightId id) { return stacked({id}, false); }
  /// Those of `ids` that the model has, narrowed and one below the other, so that they take one product.
  /// The CPU packs those that it keeps.
  at::Tensor matrices(std::vector<WeightId> ids) { return stacked(std::move(ids), true); }
  /// Their biases, side by side.
  at::Tensor biases(std::vector<WeightId> ids);
  /// experts x what matrices() or biases() give for one. Undefined on the CPU, and if the GPU has no room for all.
  at::Tensor ofAllExperts(std::vector<WeightId> ids);
  /// `x` times those of `ids` that the model has, stacked, straight from the file. Undefined unless `x` has few rows on
  /// the CPU, needs no gradient, and meets weights of a suitable type.
  at::Tensor timesStored(const at::Tensor& x, const std::vector<WeightId>& ids);
  /// The head's narrowed or packed rows for a slice of the vocabulary. Ask for the same slices each time.
  at::Tensor head(Index firstToken, Index tokens);
  /// Rows of an embedding, in float32. The CPU never widens it whole.
  at::Tensor lookUp(WeightRole embedding, std::span<const Index> rows);

 private:
  const WeightLayout* layoutOf(WeightId id) const;
  at::Tensor stacked(std::vector<WeightId> ids, bool narrows);
  /// The rows and columns of the weights `ids`, which the model has, when they are stacked.
  std::pair<Index, Index> sizeOf(const std::vector<WeightId>& ids) const;
  void readStacked(const std::vector<WeightId>& ids, MutableMatrixView all) const;
  /// `read` fills the rows x columns, unless they are kept under `id` and `firstRow`.
  at::Tensor loaded(WeightId id, Index firstRow, Index rows, Index columns, bool narrows,
                    const std::function<void(MutableMatrixView)>& read);
  /// All of an embedding or the head, narrowed. Undefined on the CPU, and if the GPU has no room for it.
  at::Tensor wholeTable(WeightRole role, Index rows);
  at::TensorOptions typeOf(bool narrows) const;
  /// Counts the bytes as kept, if there is room for them.
  bool takeRoom(Index bytes);

  const Model& model_;
  const TensorOps& ops_;
  Index room_;  ///< the bytes that may still be kept
  std::map<WeightId, WeightLayout> layouts_;
  std::map<std::pair<WeightId, Index>, at::Tensor> kept_;
  std::map<WeightId, at::Tensor> tables_;               ///< whole embeddings, and all experts of a layer
  std::map<WeightId, std::vector<StoredRows>> stored_;  ///< by the first of a stack; empty if any cannot be used
  std::map<WeightId, at::Tensor> buffers_;              ///< by role; reused, since fresh pages cost more than widening
};

}  // namespace cq
