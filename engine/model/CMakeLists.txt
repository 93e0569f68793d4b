cq_add_library(cq_model PUBLIC cq_io PRIVATE ggml-base PkgConfig::Pcre2 PkgConfig::SentencePiece PkgConfig::Utf8proc)
