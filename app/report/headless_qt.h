#pragma once

#include <memory>

class QApplication;

namespace cq::report {

/// While it lives, figures can be drawn without a display. It does nothing in a program that already runs Qt.
class HeadlessQt {
 public:
  HeadlessQt();
  ~HeadlessQt();

 private:
  std::unique_ptr<QApplication> application_;
};

}  // namespace cq::report
