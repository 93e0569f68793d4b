#include "widgets/export/font_subset.h"

#include <hb-subset.h>

#include <QRawFont>
#include <memory>

namespace cq::widgets {
namespace {

using Blob = std::unique_ptr<hb_blob_t, decltype(&hb_blob_destroy)>;
using Face = std::unique_ptr<hb_face_t, decltype(&hb_face_destroy)>;

/// Qt gives a font's tables but not its file, so the file is put together again.
Face faceOf(const QRawFont& font) {
  const Face builder(hb_face_builder_create(), hb_face_destroy);
  for (const char* tag :
       {"cmap", "head", "hhea", "hmtx", "maxp", "name", "OS/2", "post", "glyf", "loca", "CFF ", "GPOS"}) {
    const QByteArray table = font.fontTable(tag);
    if (table.isEmpty()) continue;
    const Blob blob(hb_blob_create(table.data(), table.size(), HB_MEMORY_MODE_DUPLICATE, nullptr, nullptr),
                    hb_blob_destroy);
    hb_face_builder_add_table(builder.get(), hb_tag_from_string(tag, 4), blob.get());
  }
  const Blob file(hb_face_reference_blob(builder.get()), hb_blob_destroy);
  return {hb_face_create(file.get(), 0), hb_face_destroy};
}

}  // namespace

QByteArray subsetFont(const QFont& font, const QString& text) {
  const std::unique_ptr<hb_subset_input_t, decltype(&hb_subset_input_destroy)> input(hb_subset_input_create_or_fail(),
                                                                                     hb_subset_input_destroy);
  const QRawFont raw = QRawFont::fromFont(font);
  if (!input || !raw.isValid()) return {};
  hb_subset_input_set_flags(input.get(), HB_SUBSET_FLAGS_NO_HINTING);
  for (const uint letter : text.toUcs4()) hb_set_add(hb_subset_input_unicode_set(input.get()), letter);
  const Face subset(hb_subset_or_fail(faceOf(raw).get(), input.get()), hb_face_destroy);
  if (!subset) return {};
  const Blob file(hb_face_reference_blob(subset.get()), hb_blob_destroy);
  unsigned size = 0;
  const char* bytes = hb_blob_get_data(file.get(), &size);
  return {bytes, size};
}

}  // namespace cq::widgets
