#pragma once

#include <QObject>
#include <QTest>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "engine/core/error.h"

namespace cq::test {

using TestFactory = std::function<std::unique_ptr<QObject>()>;

/// This program's test classes, by the stem of their source file.
std::map<std::string, TestFactory>& registry();
bool registerTest(const char* sourceFile, TestFactory factory);

/// The message of the InputError that `action` throws, or "(accepted)" if it throws none.
std::string refusalOf(const std::function<void()>& action);

}  // namespace cq::test

#define CQ_REGISTER_TEST(Class)                   \
  [[maybe_unused]] const bool registered##Class = \
      cq::test::registerTest(__FILE__, [] { return std::make_unique<Class>(); })

/// Fails unless `statement` throws an InputError whose message holds `fragment`.
#define CQ_VERIFY_REFUSED(statement, fragment)                              \
  do {                                                                      \
    const std::string refusal = cq::test::refusalOf([&] { statement; });    \
    QVERIFY2(refusal.find(fragment) != std::string::npos, refusal.c_str()); \
  } while (false)

/// Fails unless the two numbers lie within `tolerance` of each other. NaN fails.
#define CQ_COMPARE_NEAR(actual, expected, tolerance)                                           \
  do {                                                                                         \
    const double nearActual = (actual);                                                        \
    const double nearExpected = (expected);                                                    \
    QVERIFY2(qAbs(nearActual - nearExpected) <= (tolerance),                                   \
             fmt::format("{} is {}, expected {}", #actual, nearActual, nearExpected).c_str()); \
  } while (false)
