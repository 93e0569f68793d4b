#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "engine/core/error.h"
#include "engine/core/matrix.h"

namespace cq {

class JsonDocument;

/// A place in a JsonDocument, which must outlive it. Asking for a value that is absent or of another type throws an
/// InputError that names the document and the field. Null counts as absent.
class JsonField {
 public:
  /// Absent unless this is an object with that key.
  JsonField operator[](std::string_view key) const;
  /// This field, or `other` if this one is absent.
  JsonField orElse(const JsonField& other) const { return present() ? *this : other; }

  bool present() const;
  bool isExplicitNull() const { return value_ != nullptr && !present(); }
  bool isText() const;
  bool isList() const;
  bool isObject() const;
  const std::string& key() const { return key_; }

  const std::string& text() const;
  Index integer() const;
  double number() const;
  bool flag() const;
  std::vector<JsonField> items() const;
  /// An object's values, in the order of their keys.
  std::vector<JsonField> members() const;

  std::string textOr(std::string_view fallback) const { return present() ? text() : std::string(fallback); }
  Index integerOr(Index fallback) const { return present() ? integer() : fallback; }
  double numberOr(double fallback) const { return present() ? number() : fallback; }
  bool flagOr(bool fallback) const { return present() ? flag() : fallback; }

  /// The error for a field that is absent or is not what `expected` says, such as "a whole number".
  InputError mismatch(std::string_view expected) const;

 private:
  friend class JsonDocument;
  JsonField(const JsonDocument* document, const nlohmann::json* value, std::string key)
      : document_(document), value_(value), key_(std::move(key)) {}

  const JsonDocument* document_;
  const nlohmann::json* value_;
  std::string key_;
};

/// Parsed JSON. Its nesting and number of values are checked against the limits before it is built.
class JsonDocument {
 public:
  /// Errors call it `name` and end with `remedy`.
  JsonDocument(std::string_view text, std::string name, std::string remedy = "download it again");
  /// Reads a file in any encoding.
  explicit JsonDocument(const std::filesystem::path& path);
  ~JsonDocument();
  JsonDocument(const JsonDocument&) = delete;
  JsonDocument& operator=(const JsonDocument&) = delete;

  JsonField root() const { return {this, value_.get(), ""}; }
  JsonField operator[](std::string_view key) const { return root()[key]; }
  const std::string& name() const { return name_; }
  const std::string& remedy() const { return remedy_; }

 private:
  std::string name_;
  std::string remedy_;
  std::unique_ptr<nlohmann::json> value_;
};

/// Hands over each line of JSON Lines, or each item of a JSON array, as a document named after its line.
void forEachJsonRecord(std::string_view text, std::string_view name,
                       const std::function<void(const JsonDocument&)>& visit);

/// `text` as a JSON string.
std::string jsonQuoted(std::string_view text);

}  // namespace cq
