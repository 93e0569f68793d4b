#pragma once

#include <QString>

#include "engine/analysis/statistics.h"

// The words and numbers that all figures share. None depends on the locale.

namespace cq::widgets {

/// "Layer 3 keys", "Layer 3 keys after RoPE".
QString signalTitle(const Signal& signal);
/// "key", "key after RoPE" or "value", for a table.
std::string signalKind(const Signal& signal);
/// "PIQA" for "piqa".
QString taskTitle(std::string_view task);
/// "32,768".
QString countText(Index count);
/// "1.5 GiB".
QString bytesText(double bytes);
/// "1 bit", "1.25 bits".
QString quantityText(double amount, const QString& unit);
/// With `digits` significant digits, or all that lie before the point; "NaN" and "∞" as such.
QString numberText(double value, int digits = 3);
/// "8,000 of 32,768 tokens", or "32,768 tokens" for all of them.
QString sampleText(Index shown, Index total, const QString& unit);

}  // namespace cq::widgets
