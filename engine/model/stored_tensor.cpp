#include "engine/model/stored_tensor.h"

#include <ggml.h>

#include <optional>

namespace cq {
namespace {

constexpr std::pair<ElementType, ggml_type> plainTypes[] = {{ElementType::Float64, GGML_TYPE_F64},
                                                            {ElementType::Float32, GGML_TYPE_F32},
                                                            {ElementType::Float16, GGML_TYPE_F16},
                                                            {ElementType::Bfloat16, GGML_TYPE_BF16}};

std::optional<ElementType> plainTypeOf(int type) {
  for (const auto& [element, stored] : plainTypes) {
    if (stored == type) return element;
  }
  return std::nullopt;
}

const ggml_type_traits& traitsOf(int type) {
  return *ggml_get_type_traits(static_cast<ggml_type>(type));
}

}  // namespace

StoredTensor StoredTensor::of(const ArrayView& array) {
  StoredTensor tensor{{GGML_TYPE_I32, array.shape, array.bytes}};
  for (const auto& [element, stored] : plainTypes) {
    if (element == array.type) tensor.type = stored;
  }
  return tensor;
}

std::string StoredTensor::typeName() const {
  std::string name = traitsOf(type).type_name;
  for (char& letter : name) {
    if (letter >= 'a' && letter <= 'z') letter -= 'a' - 'A';
  }
  return name;
}

bool StoredTensor::holdsRealNumbers() const {
  return plainTypeOf(type) || traitsOf(type).to_float != nullptr;
}

Index StoredTensor::rowBytes() const {
  return static_cast<Index>(ggml_row_size(static_cast<ggml_type>(type), shape.back()));
}

void StoredTensor::readRow(Index row, std::span<float> out) const {
  const ByteView stored = bytes.subspan(row * rowBytes(), rowBytes());
  if (const auto plain = plainTypeOf(type)) return ArrayView{*plain, {}, stored}.read(0, out);
  traitsOf(type).to_float(stored.data(), out.data(), std::ssize(out));
}

std::string prevailingTypeName(const StoredTensors& tensors) {
  std::map<std::string, Index> numbers;
  for (const auto& [name, tensor] : tensors) {
    const ggml_type_traits& traits = traitsOf(tensor.type);
    numbers[tensor.typeName()] += std::ssize(tensor.bytes) / static_cast<Index>(traits.type_size) * traits.blck_size;
  }
  const auto most = std::max_element(numbers.begin(), numbers.end(),
                                     [](const auto& a, const auto& b) { return a.second < b.second; });
  return most == numbers.end() ? std::string() : most->first;
}

}  // namespace cq
