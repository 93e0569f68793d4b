#include "engine/model/hub_cache.h"

#include <cstdlib>

#include "engine/io/text_file.h"
#include "engine/io/unicode.h"
#include "engine/model/model_folder.h"

namespace cq {
namespace {

namespace fs = std::filesystem;

std::optional<fs::path> pathInEnvironment(const char* variable) {
  const char* value = std::getenv(variable);
  if (value == nullptr || *value == 0) return std::nullopt;
  const char* home = std::getenv("HOME");
  return home != nullptr && std::string_view(value).starts_with("~/") ? fs::path(home) / (value + 2) : value;
}

std::optional<fs::path> snapshotOf(const fs::path& repository) {
  std::error_code ignored;
  const fs::path snapshots = repository / "snapshots";
  if (!fs::is_directory(snapshots, ignored)) return std::nullopt;
  // The reference only selects among the folders that are there, so it cannot lead anywhere else.
  const ModelFolder commits(snapshots);
  if (fs::exists(repository / "refs/main", ignored)) {
    if (auto current = commits.find(withoutOuterSpace(readTextFile(repository / "refs/main")))) return current;
  }
  const std::vector<fs::path> all = commits.endingIn("");
  if (all.size() > 1)
    throw InputError("{} holds several snapshots and none is marked as main; choose one of them.", snapshots.string());
  return all.empty() ? std::nullopt : std::optional(all.front());
}

}  // namespace

fs::path hubCacheFolder() {
  if (auto folder = pathInEnvironment("HF_HUB_CACHE")) return *folder;
  if (auto folder = pathInEnvironment("HUGGINGFACE_HUB_CACHE")) return *folder;
  if (auto folder = pathInEnvironment("HF_HOME")) return *folder / "hub";
  return pathInEnvironment("XDG_CACHE_HOME").value_or(pathInEnvironment("HOME").value_or("") / ".cache") /
         "huggingface/hub";
}

bool looksLikeHubName(const fs::path& location) {
  const std::string name = asciiLowercase(location.string());
  const bool namesFile = name.ends_with(".gguf") || name.ends_with(".json") || name.ends_with(".safetensors");
  return std::count(name.begin(), name.end(), '/') == 1 && !namesFile && !name.starts_with('.') &&
         !name.starts_with('/') && !name.ends_with('/') &&
         name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789-_./") == std::string::npos;
}

std::optional<fs::path> findHubSnapshot(const fs::path& location) {
  std::error_code ignored;
  if (fs::exists(location, ignored))
    return fs::exists(location / "config.json", ignored) ? std::nullopt : snapshotOf(location);
  if (!looksLikeHubName(location) || !fs::is_directory(hubCacheFolder(), ignored)) return std::nullopt;
  const auto repository = ModelFolder(hubCacheFolder()).find("models--" + replacedAll(location.string(), "/", "--"));
  return repository ? snapshotOf(*repository) : std::nullopt;
}

std::string modelFolderName(const fs::path& folder) {
  std::error_code ignored;
  fs::path whole = fs::absolute(folder, ignored).lexically_normal();
  if (!whole.has_filename()) whole = whole.parent_path();
  const std::string repository = whole.parent_path().parent_path().filename().string();
  if (whole.parent_path().filename() == "snapshots" && repository.starts_with("models--"))
    return repairedUtf8(repository.substr(repository.rfind("--") + 2));
  return repairedUtf8(whole.filename().string());
}

}  // namespace cq
