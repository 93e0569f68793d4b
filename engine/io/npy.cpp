#include "engine/io/npy.h"

#include <charconv>
#include <stdexcept>

#include "engine/core/error.h"
#include "engine/core/units.h"
#include "engine/io/atomic_file.h"
#include "engine/io/byte_text.h"
#include "engine/io/file_signature.h"
#include "engine/io/limits.h"
#include "engine/io/mapped_file.h"
#include "engine/io/unicode.h"

namespace cq {
namespace {

constexpr std::pair<ElementType, std::string_view> npyTypes[] = {{ElementType::Float16, "f2"},
                                                                 {ElementType::Float32, "f4"},
                                                                 {ElementType::Float64, "f8"},
                                                                 {ElementType::Int32, "i4"}};

struct NpyHeader {
  ElementType type = ElementType::Float32;
  bool bigEndian = false;
  bool columnMajor = false;
  std::vector<Index> shape;
};

InputError damagedNpy(std::string_view name) {
  return InputError("{} has a damaged header; write it again with numpy.save.", name);
}

/// `text` is a Python literal such as {'descr': '<f4', 'fortran_order': False, 'shape': (3, 4), }.
NpyHeader parseNpyHeader(std::string_view text, std::string_view name) {
  const std::string literal = replacedAll(replacedAll(text, " ", ""), "\"", "'");
  const auto after = [&](std::string_view key) {
    const std::size_t at = literal.find(key);
    if (at == std::string::npos) throw damagedNpy(name);
    return std::string_view(literal).substr(at + key.size());
  };

  NpyHeader header;
  const std::string_view descr = after("'descr':");
  const auto* known = std::find_if(std::begin(npyTypes), std::end(npyTypes), [&](const auto& type) {
    return descr.size() > 4 && descr.substr(2, 2) == type.second && descr[4] == '\'';
  });
  if (known == std::end(npyTypes) || known->first == ElementType::Int32) {
    throw InputError("{} holds the type {}, not float16, float32 or float64; save it with .astype('float32').", name,
                     printable(descr.substr(0, descr.find(','))));
  }
  header.type = known->first;
  header.bigEndian = descr[1] == '>';
  header.columnMajor = after("'fortran_order':").starts_with("True");
  if (!header.columnMajor && !after("'fortran_order':").starts_with("False")) throw damagedNpy(name);

  for (std::string_view sizes = after("'shape':("); !sizes.starts_with(')');) {
    Index size = 0;
    const auto [end, error] = std::from_chars(sizes.data(), sizes.data() + sizes.size(), size);
    if (error != std::errc() || size < 0) throw damagedNpy(name);
    header.shape.push_back(size);
    sizes.remove_prefix(end - sizes.data());
    if (sizes.starts_with('L')) sizes.remove_prefix(1);  // Python 2 wrote 3L
    if (sizes.starts_with(',')) sizes.remove_prefix(1);
  }
  return header;
}

Matrix npyMatrix(const NpyHeader& header, ByteView data, std::string_view name) {
  if (header.shape.empty() || header.shape.size() > 2) {
    throw InputError("{} has {} dimensions; reshape it to two, tokens x channels.", name, header.shape.size());
  }
  const Index rows = header.shape[0];
  const Index columns = header.shape.size() == 2 ? header.shape[1] : 1;
  const Index width = elementBytes(header.type);
  if (rows == 0 || columns == 0) throw InputError("{} is an empty array; give one with numbers in it.", name);
  if (std::ssize(data) / width / columns < rows) {
    throw InputError("{} is cut short of its {} x {} numbers; copy or write it again.", name, formatCount(rows),
                     formatCount(columns));
  }
  ArrayView array{header.type, {}, data.first(rows * columns * width)};
  Bytes swapped;
  if (header.bigEndian) {
    swapped.assign(array.bytes.begin(), array.bytes.end());
    for (auto number = swapped.begin(); number != swapped.end(); number += width) std::reverse(number, number + width);
    array.bytes = swapped;
  }

  Matrix matrix(rows, columns);
  if (!header.columnMajor) {
    array.read(0, matrix.values());
    return matrix;
  }
  constexpr Index rowsAtOnce = 256;  // their cache lines are still there when the next column arrives
  std::vector<float> run(rowsAtOnce);
  for (Index first = 0; first < rows; first += rowsAtOnce) {
    const Index count = std::min(rowsAtOnce, rows - first);
    for (Index column = 0; column < columns; ++column) {
      array.read(column * rows + first, std::span(run).first(count));
      for (Index i = 0; i < count; ++i) matrix(first + i, column) = run[i];
    }
  }
  return matrix;
}

}  // namespace

Matrix parseNpy(ByteView bytes, std::string_view name) {
  refuseFailedDownload(bytes, name);
  if (signatureOf(bytes) == Signature::Archive)
    throw InputError("{} is an archive such as .npz; save the one array with numpy.save.", name);
  if (signatureOf(bytes) != Signature::Npy) throw InputError("{} is not a .npy file; write it with numpy.save.", name);
  const auto cutShort = [&] { return InputError("{} is cut short inside its header; copy or write it again.", name); };
  if (bytes.size() < 12) throw cutShort();
  const int version = bytes[6];
  if (version < 1 || version > 3)
    throw InputError("{} has .npy version {}, and 1 to 3 are read; write it again with numpy.save.", name, version);
  const Index start = version == 1 ? 10 : 12;
  const Index length = version == 1 ? numberAt<std::uint16_t>(bytes, 8) : numberAt<std::uint32_t>(bytes, 8);
  if (length > limits::npyHeaderBytes) {
    throw InputError("{} claims a header above the limit of {}; write it again with numpy.save.", name,
                     formatBytes(limits::npyHeaderBytes));
  }
  if (start + length > std::ssize(bytes)) throw cutShort();
  return npyMatrix(parseNpyHeader(textOf(bytes.subspan(start, length)), name), bytes.subspan(start + length), name);
}

Matrix readNpy(const std::filesystem::path& path) {
  return parseNpy(MappedFile(path).bytes(), path.string());
}

void writeNpy(const std::filesystem::path& path, const ArrayView& array) {
  const auto* known = std::find_if(std::begin(npyTypes), std::end(npyTypes),
                                   [&](const auto& type) { return type.first == array.type; });
  if (known == std::end(npyTypes)) throw std::invalid_argument("NumPy has no bfloat16.");
  std::string shape;
  for (const Index size : array.shape) shape += fmt::format("{}, ", size);
  std::string header = fmt::format("{{'descr': '<{}', 'fortran_order': False, 'shape': ({}), }}", known->second, shape);
  constexpr Index preambleBytes = 10;
  header.resize(divideRoundingUp(preambleBytes + std::ssize(header) + 1, 64) * 64 - preambleBytes, ' ');
  header.back() = '\n';

  AtomicFile file(path);
  file.write(bytesOf("\x93NUMPY"));
  file.write(Bytes{1, 0, static_cast<std::uint8_t>(header.size()), static_cast<std::uint8_t>(header.size() >> 8U)});
  file.write(bytesOf(header));
  file.write(array.bytes);
  file.commit();
}

}  // namespace cq
