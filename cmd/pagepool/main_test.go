package main

import (
	"strings"
	"testing"
)

func TestHelpIsAResultAndAWrongCommandIsNot(t *testing.T) {
	type testCase struct {
		args     string
		status   int
		out, err string
	}
	cases := []testCase{
		{"", exitUsage, "", "Commands:"},
		{"nonsense", exitUsage, "", `unknown command "nonsense"`},
		{"--help", exitOK, "Commands:", ""},
	}
	for _, c := range commands {
		usage := "pagepool " + c.name
		cases = append(cases, testCase{"help " + c.name, exitOK, usage, ""}, testCase{c.name + " -h", exitOK, usage, ""})
	}
	for _, c := range cases {
		var out, err strings.Builder
		status := run(t.Context(), strings.Fields(c.args), streams{strings.NewReader(""), &out, &err})
		has := func(got, want string) bool { return strings.Contains(got, want) && (got == "") == (want == "") }
		if status != c.status || !has(out.String(), c.out) || !has(err.String(), c.err) {
			t.Errorf("%q: status %d, output %q, messages %q", c.args, status, &out, &err)
		}
	}
}
