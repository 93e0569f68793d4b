#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace cq {

/// Where the Hugging Face tools keep what they download, by the same environment variables.
std::filesystem::path hubCacheFolder();

/// The cached snapshot for `org/name`, or for a cache's `models--org--name` folder. Empty if there is none.
std::optional<std::filesystem::path> findHubSnapshot(const std::filesystem::path& location);

/// Whether `location` is spelled as `org/name` is.
bool looksLikeHubName(const std::filesystem::path& location);

/// A folder's own name, or the model's if the folder is a snapshot named by its commit.
std::string modelFolderName(const std::filesystem::path& folder);

}  // namespace cq
