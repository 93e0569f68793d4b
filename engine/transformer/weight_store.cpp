#include "engine/transformer/weight_store.h"

#include <ATen/ops/empty.h>

#include <cmath>

#include "engine/kernels/stored_product.h"

namespace cq {

WeightStore::WeightStore(const Model& model, const TensorOps& ops, const TransformerOptions& options)
    : model_(model), ops_(ops), room_(options.storage == WeightStorage::Mapped ? 0 : options.keptBytes) {
  for (const WeightLayout& layout : weightLayouts(model.architecture)) layouts_[layout.id] = layout;
}

bool WeightStore::takeRoom(Index bytes) {
  if (bytes > room_) return false;
  room_ -= bytes;
  return true;
}

const WeightLayout* WeightStore::layoutOf(WeightId id) const {
  const auto found = layouts_.find({id.role, id.layer, id.isBias});
  return found != layouts_.end() ? &found->second : nullptr;
}

at::Tensor WeightStore::loaded(WeightId id, Index firstRow, Index rows, Index columns, bool narrows,
                               const std::function<void(MutableMatrixView)>& read) {
  const std::pair key(id, firstRow);
  if (const auto kept = kept_.find(key); kept != kept_.end()) return kept->second;

  const WeightId role{id.role, 0, id.isBias};
  const auto buffer = buffers_.extract(role);
  const bool fits = buffer && buffer.mapped().size(0) == rows && buffer.mapped().size(1) == columns;
  const at::Tensor host = fits ? buffer.mapped() : at::empty({rows, columns}, at::kFloat);
  read(viewOf(host));
  at::Tensor placed = sentTo(ops_.floats().device(), narrows ? ops_.narrowedWeights(host) : host);
  const bool keeps = takeRoom(static_cast<Index>(placed.nbytes()));
  const at::Tensor packed = keeps && narrows ? ops_.packed(placed) : at::Tensor();
  if (packed.defined()) placed = packed;
  if (keeps) kept_[key] = placed;
  if (!keeps || packed.defined()) buffers_[role] = host;
  return placed;
}

at::Tensor WeightStore::wholeTable(WeightRole role, Index rows) {
  if (!ops_.onGpu()) return {};
  if (const auto kept = tables_.find({role}); kept != tables_.end()) return kept->second;
  const Index columns = role == WeightRole::Head ? model_.architecture.hiddenSize : layouts_.at({role}).columns;
  const at::TensorOptions narrow = typeOf(true);
  if (!takeRoom(rows * columns * static_cast<Index>(narrow.dtype().itemsize()))) return tables_[{role}];
  const at::Tensor table = at::empty({rows, columns}, narrow);
  constexpr Index rowsPerCopy = 4096;
  for (Index first = 0; first < rows; first += rowsPerCopy) {
    const at::Tensor host = at::empty({std::min(rowsPerCopy, rows - first), columns}, at::kFloat);
    model_.weights->read({role}, first, viewOf(host));
    table.narrow(0, first, host.size(0)).copy_(ops_.narrowedWeights(host), /*non_blocking=*/true);
  }
  return tables_[{role}] = table;
}

at::Tensor WeightStore::biases(std::vector<WeightId> ids) {
  for (WeightId& id : ids) id = id.bias();
  return stacked(std::move(ids), false);
}

at::TensorOptions WeightStore::typeOf(bool narrows) const {
  return narrows ? ops_.narrowed(at::empty({0}, ops_.floats())).options() : ops_.floats();
}

std::pair<Index, Index> WeightStore::sizeOf(const std::vector<WeightId>& ids) const {
  const bool isBias = ids.front().isBias;
  Index outputs = 0;
  for (const WeightId id : ids) outputs += isBias ? layoutOf(id)->columns : layoutOf(id)->rows;
  return isBias ? std::pair(Index{1}, outputs) : std::pair(outputs, layoutOf(ids.front())->columns);
}

void WeightStore::readStacked(const std::vector<WeightId>& ids, MutableMatrixView all) const {
  for (Index first = 0; const WeightId id : ids) {
    const Index outputs = id.isBias ? layoutOf(id)->columns : layoutOf(id)->rows;
    model_.weights->read(id, 0, id.isBias ? all.columnRange(first, outputs) : all.rowRange(first, outputs));
    first += outputs;
  }
}

at::Tensor WeightStore::ofAllExperts(std::vector<WeightId> ids) {
  std::erase_if(ids, [&](WeightId id) { return layoutOf(id) == nullptr; });
  if (!ops_.onGpu() || ids.empty()) return {};
  const WeightId key{ids.front().role, ids.front().layer, ids.front().isBias};
  if (const auto kept = tables_.find(key); kept != tables_.end()) return kept->second;
  const Index experts = layoutOf(key)->experts;
  const auto [rows, columns] = sizeOf(ids);
  const at::TensorOptions type = typeOf(!key.isBias);
  if (!takeRoom(experts * rows * columns * static_cast<Index>(type.dtype().itemsize()))) return tables_[key];
  const at::Tensor table = at::empty({experts, rows, columns}, type);
  const at::Tensor host = at::empty({rows, columns}, at::kFloat);
  for (Index expert = 0; expert < experts; ++expert) {
    for (WeightId& id : ids) id.expert = expert;
    readStacked(ids, viewOf(host));
    table[expert].copy_(key.isBias ? host : ops_.narrowedWeights(host), /*non_blocking=*/true);
  }
  return tables_[key] = table;
}

at::Tensor WeightStore::stacked(std::vector<WeightId> ids, bool narrows) {
  std::erase_if(ids, [&](WeightId id) { return layoutOf(id) == nullptr; });
  if (ids.empty()) return {};
  if (const at::Tensor all = layoutOf(ids.front())->experts > 0 ? ofAllExperts(ids) : at::Tensor(); all.defined())
    return all[ids.front().expert];
  const auto [rows, columns] = sizeOf(ids);
  return loaded(ids.front(), 0, rows, columns, narrows, [&](MutableMatrixView all) { readStacked(ids, all); });
}

at::Tensor WeightStore::timesStored(const at::Tensor& x, const std::vector<WeightId>& ids) {
  const bool suits = ops_.runsOwnCode() && ops_.precision() == Precision::Float32 && !x.requires_grad();
  if (!suits || x.size(0) > mostRowsForStoredProduct) return {};
  const auto [entry, isNew] = stored_.try_emplace(ids.front());
  std::vector<StoredRows>& parts = entry->second;
  for (const WeightId id : ids) {
    if (!isNew || (id.role != WeightRole::Head && layoutOf(id) == nullptr)) continue;
    std::optional<StoredRows> rows = model_.weights->storedRows(id);
    if (!rows) {
      parts.clear();
      break;
    }
    parts.push_back(std::move(*rows));
  }
  if (parts.empty()) return {};
  Index outputs = 0;
  for (const StoredRows& part : parts) outputs += std::ssize(part.rows);
  at::Tensor out = at::empty({x.size(0), outputs}, at::kFloat);
  const MutableMatrixView products = viewOf(out);
  multiplyStored(viewOf(onHost(x)), parts, products);
  // If a weight is not finite, widening it names its tensor.
  const auto isFinite = [](float value) { return std::isfinite(value); };
  return !isNew || std::all_of(products.data(), products.data() + out.numel(), isFinite) ? out : at::Tensor();
}

at::Tensor WeightStore::head(Index firstToken, Index tokens) {
  const Architecture& model = model_.architecture;
  const at::Tensor table =
      wholeTable(model.tiedEmbeddings ? WeightRole::Embedding : WeightRole::Head, model.vocabularySize);
  if (table.defined()) return table.narrow(0, firstToken, tokens);
  return loaded({WeightRole::Head}, firstToken, tokens, model.hiddenSize, true,
                [&](MutableMatrixView rows) { model_.weights->read({WeightRole::Head}, firstToken, rows); });
}

at::Tensor WeightStore::lookUp(WeightRole embedding, std::span<const Index> rows) {
  if (const at::Tensor table = wholeTable(embedding, layouts_.at({embedding}).rows); table.defined())
    return table.index_select(0, ops_.upload(rows)).to(at::kFloat);
  const at::Tensor found = at::empty({std::ssize(rows), layouts_.at({embedding}).columns}, at::kFloat);
  for (Index i = 0; i < std::ssize(rows); ++i) model_.weights->read({embedding}, rows[i], viewOf(found).rowRange(i, 1));
  return sentTo(ops_.floats().device(), ops_.narrowedWeights(found)).to(at::kFloat);
}

}  // namespace cq
