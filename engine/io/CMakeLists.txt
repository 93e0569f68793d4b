cq_add_library(cq_io PUBLIC cq_core nlohmann_json::nlohmann_json PRIVATE ggml-base ZLIB::ZLIB PkgConfig::Uchardet PkgConfig::Utf8proc)
