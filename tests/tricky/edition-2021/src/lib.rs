//! Empty: the code under test is the example `cases_2021`.
