#pragma once

#include <QTextEdit>

namespace cq::gui {

/// Read-only text in which each token has its own tint, and a note that shows under the pointer or the text cursor.
class TokenText : public QTextEdit {
  Q_OBJECT

 public:
  struct Token {
    QString text;
    QColor tint;  ///< invalid for none
    QString note;
    bool faint = false;
  };

  explicit TokenText(const QString& name);

  void setTokens(std::vector<Token> tokens);
  const std::vector<Token>& tokens() const { return tokens_; }

 signals:
  void noteChanged(const QString& note);

 protected:
  void mouseMoveEvent(QMouseEvent* event) override;
  void changeEvent(QEvent* event) override;

 private:
  void announce(int position);

  std::vector<Token> tokens_;
  std::vector<int> ends_;  ///< each token's, as a position in the document
};

}  // namespace cq::gui
