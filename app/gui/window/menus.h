#pragma once

namespace cq::gui {

class MainWindow;

/// Gives the window its menus and every shortcut that is not a page's own.
void addMenus(MainWindow& window);

}  // namespace cq::gui
