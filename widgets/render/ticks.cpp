#include "widgets/render/ticks.h"

#include <QFontMetricsF>
#include <QLocale>

#include "widgets/render/axis_map.h"

namespace cq::widgets {
namespace {

using Ticks = std::vector<Axis::Tick>;

/// With `decimals` -1, as few as the value needs.
QString tickText(double value, int decimals, const Axis& axis) {
  const QLocale english(QLocale::English, QLocale::UnitedStates);
  const double size = std::abs(value);
  QString text;
  if (axis.numbers == Axis::Numbers::Bytes) {
    const int unit = std::clamp(static_cast<int>(std::floor(std::log2(std::max(size, 1.0)) / 10)), 0, 5);
    text = QString::number(std::ldexp(value, -10 * unit), 'g', 4) + ' ' +
           QStringList{"B", "KiB", "MiB", "GiB", "TiB", "PiB"}[unit];
  } else if (axis.logarithmic && decimals < 0 && axis.range.high >= 1e5 && size >= 1e3 && size < 1e12) {
    const int unit = static_cast<int>(std::log10(size) / 3 + 1e-9);
    text = QString::number(value / std::pow(1e3, unit), 'g', 6) + QString(" kMG")[unit];
  } else if (size >= 1e9 || (size < 1e-4 && size > 0 && (decimals < 0 || decimals > 6))) {
    text = QString::number(value, 'g', 10).replace("e-0", "e-").replace("e+0", "e").replace("e+", "e");
  } else if (decimals < 0) {
    text = english.toString(value, 'g', 10);
  } else {
    text = english.toString(size == 0 ? 0.0 : value, 'f', size == 0 && decimals > 6 ? 0 : decimals);
  }
  return text.replace('-', QChar(0x2212));
}

/// Sets of evenly spaced ticks, the densest first.
void addLinearCandidates(const Axis& axis, std::vector<Ticks>& candidates) {
  const auto [low, high] = axis.range;
  const int finest = static_cast<int>(std::floor(std::log10((high - low) / 10)));
  for (int power = finest; power <= finest + 2; ++power) {
    for (const double mantissa : {1, 2, 5}) {
      const double step = mantissa * std::pow(10.0, power);
      if ((high - low) / step > 10 || (power < 0 && axis.numbers == Axis::Numbers::Whole)) continue;
      Ticks& ticks = candidates.emplace_back();
      const double first = std::ceil(low / step - 1e-9);
      for (int i = 0; i <= 11 && first + i <= high / step + 1e-9; ++i) {
        const double value = (first + i) * step;
        ticks.push_back({value, tickText(value, std::max(0, -power), axis)});
      }
    }
  }
}

/// Multiples of 1, 2, 4, ...: channels and layers come in those.
void addBinaryCandidates(const Axis& axis, std::vector<Ticks>& candidates) {
  const auto [low, high] = axis.range;
  for (Index step = 1; step <= std::max(1.0, high - low); step *= 2) {
    if ((high - low) / step > 17) continue;
    Ticks& ticks = candidates.emplace_back();
    for (auto value = static_cast<Index>(std::ceil(low / step)) * step; value <= high; value += step) {
      ticks.push_back({static_cast<double>(value), tickText(value, 0, axis)});
    }
  }
}

void addLogarithmicCandidates(const Axis& axis, std::vector<Ticks>& candidates) {
  const bool binary = axis.numbers == Axis::Numbers::Bytes;
  const double base = binary ? 2 : 10;
  const int first = static_cast<int>(std::floor(std::log(axis.range.low) / std::log(base)));
  const int last = static_cast<int>(std::ceil(std::log(axis.range.high) / std::log(base)));
  const auto add = [&](std::initializer_list<double> mantissas, int stride) {
    Ticks& ticks = candidates.emplace_back();
    for (int power = first; power <= last; ++power) {
      for (const double mantissa : mantissas) {
        const double value = mantissa * std::pow(base, power);
        if (power % stride == 0 && axis.range.contains(value)) ticks.push_back({value, tickText(value, -1, axis)});
      }
    }
    if (ticks.size() > 10) candidates.pop_back();
  };
  if (!binary) {
    add({1, 1.5, 2, 3, 4, 5, 7}, 1);
    add({1, 1.5, 2, 3, 5, 7}, 1);
    add({1, 2, 3, 5}, 1);
    add({1, 2, 5}, 1);
    add({1, 3}, 1);
  }
  for (const int stride : {1, 2, 3, 4, 5, 10, 20, 50, 100}) add({1}, stride);
}

}  // namespace

std::vector<Axis::Tick> chooseTicks(const Axis& axis, Qt::Orientation orientation, double length, const Look& look) {
  if (axis.numbers == Axis::Numbers::Hidden || !(axis.range.high > axis.range.low)) return {};
  const AxisMap map(axis, 0, length);
  const QFontMetricsF metrics(look.font(TextRole::Small));
  const double air = (axis.ticks.empty() ? 0.8 : 0.1) * look.em;
  const auto collide = [&](const Axis::Tick& a, const Axis::Tick& b) {
    const double needed = orientation == Qt::Vertical
                              ? metrics.height()
                              : (metrics.horizontalAdvance(a.label) + metrics.horizontalAdvance(b.label)) / 2 + air / 2;
    return std::abs(map.place(a.value) - map.place(b.value)) < needed + air;
  };

  std::vector<Ticks> candidates;
  if (!axis.ticks.empty()) {
    std::ranges::copy_if(axis.ticks, std::back_inserter(candidates.emplace_back()),
                         [&](const Axis::Tick& tick) { return axis.range.contains(tick.value); });
  } else if (axis.logarithmic && (axis.range.high > 3.5 * axis.range.low || axis.numbers == Axis::Numbers::Bytes)) {
    addLogarithmicCandidates(axis, candidates);
  } else if (axis.numbers == Axis::Numbers::Whole && !axis.logarithmic) {
    addBinaryCandidates(axis, candidates);
  } else {
    addLinearCandidates(axis, candidates);
  }
  std::erase_if(candidates, [&](const Ticks& ticks) { return ticks.size() < 2 && &ticks != candidates.data(); });
  if (candidates.empty()) return {};
  for (const Ticks& ticks : candidates) {
    if (std::ranges::adjacent_find(ticks, collide) == ticks.end()) return ticks;
  }
  Ticks thinned;
  for (const Axis::Tick& tick : candidates.back()) {
    if (thinned.empty() || !collide(thinned.back(), tick)) thinned.push_back(tick);
  }
  return thinned;
}

}  // namespace cq::widgets
