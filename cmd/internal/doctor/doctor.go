// Package doctor checks chain nodes' homes and services' files against the live network. It changes nothing.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/networks/founding"
)

const (
	// askTimeout is how long a server has to answer.
	askTimeout = 10 * time.Second
	// examTimeout bounds all the checks. A service's chains are watched in turn, each for two blocks or more.
	examTimeout = 10 * time.Minute
)

// Options is what the checks are given.
type Options struct {
	App founding.App
	// StateDir is a service's --state-dir.
	StateDir string
}

// Finding is the result of one check. One that could not be made is a problem too.
type Finding struct {
	Subject string `json:"subject"`
	// Check is config, running, chain, clock, disk, funds, keys, peers, pruning or clients.
	Check string `json:"check"`
	OK    bool   `json:"ok"`
	Text  string `json:"text"`
	// Advice says what to do about a problem.
	Advice string `json:"advice,omitempty"`
}

// Report is every finding, by subject.
type Report struct {
	Findings []Finding `json:"findings"`
}

// Problems counts the findings that need attention.
func (r Report) Problems() int {
	return len(slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return f.OK }))
}

func (r Report) String() string {
	var lines []string
	for i, f := range r.Findings {
		if i == 0 || f.Subject != r.Findings[i-1].Subject {
			lines = append(lines, f.Subject)
		}
		if f.OK {
			lines = append(lines, fmt.Sprintf("  ok    %-8s %s", f.Check, f.Text))
		} else {
			lines = append(lines, fmt.Sprintf("  MEND  %-8s %s", f.Check, f.Text), fmt.Sprintf("%17s%s", "", f.Advice))
		}
	}
	return strings.Join(lines, "\n")
}

// exam is the checks of one home or file.
type exam struct {
	opts   Options
	path   string
	isHome bool
	// validates is set on a founder's home, whose key must be a validator's.
	validates bool
	findings  []Finding
}

func (e *exam) pass(check, format string, args ...any) {
	e.findings = append(e.findings, Finding{Subject: e.path, Check: check, OK: true, Text: fmt.Sprintf(format, args...)})
}

func (e *exam) fail(check, advice, format string, args ...any) {
	e.findings = append(e.findings, Finding{Subject: e.path, Check: check, Text: fmt.Sprintf(format, args...), Advice: advice})
}

// failed reports whether err kept a check from being made.
func (e *exam) failed(check string, err error) bool {
	if err != nil {
		e.fail(check, "Mend what is named, and run this again.", "could not be checked: %s", chain.Reason(err))
	}
	return err != nil
}

// Examine checks each path, side by side.
func Examine(ctx context.Context, opts Options, paths []string) (Report, error) {
	var exams []*exam
	for _, path := range paths {
		found, err := subjects(opts, path)
		if err != nil {
			return Report{}, err
		}
		exams = append(exams, found...)
	}
	ctx, cancel := context.WithTimeout(ctx, examTimeout)
	defer cancel()
	var running sync.WaitGroup
	for _, e := range exams {
		if e.isHome {
			running.Go(func() { e.home(ctx) })
		} else {
			running.Go(func() { e.service(ctx) })
		}
	}
	running.Wait()
	var report Report
	for _, e := range exams {
		report.Findings = append(report.Findings, e.findings...)
	}
	return report, nil
}

func isHome(path string) bool {
	_, err := os.Stat(filepath.Join(path, "config", "config.toml"))
	return err == nil
}

// subjects returns the homes and files that a path stands for.
func subjects(opts Options, path string) (exams []*exam, err error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s does not exist; name a home, a service's file, or a founder's folder", path)
	case !info.IsDir() || isHome(path):
		return []*exam{{opts: opts, path: path, isHome: info.IsDir()}}, nil
	case founding.IsFolder(path):
		folder, err := founding.Open(opts.App, path)
		if err != nil {
			return nil, err
		}
		for _, p := range folder.Processes() {
			exams = append(exams, &exam{opts: opts, path: cmp.Or(p.Config, p.Dir), isHome: p.Config == "", validates: true})
		}
		return exams, nil
	}
	// A local network has a home for each validator.
	for _, chain := range children(filepath.Join(path, "chains")) {
		for _, home := range children(chain) {
			if isHome(home) {
				exams = append(exams, &exam{opts: opts, path: home, isHome: true})
			}
		}
	}
	for _, service := range children(filepath.Join(path, "services")) {
		exams = append(exams, &exam{opts: opts, path: filepath.Join(service, "config.toml")})
	}
	if len(exams) == 0 {
		return nil, fmt.Errorf("%s is no chain node's home, and no folder of a founder or of a local network", path)
	}
	return exams, nil
}

func children(dir string) (paths []string) {
	entries, _ := os.ReadDir(dir) // A folder that is not there has none.
	for _, entry := range entries {
		if entry.IsDir() {
			paths = append(paths, filepath.Join(dir, entry.Name()))
		}
	}
	return paths
}
