package audit

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/missive-zone/missive/client/chain"
	"github.com/missive-zone/missive/client/light"
)

// Chains are read at different moments. Headers taken together are nearly always
// in step, since a relayer needs blocks to carry anything from one to another.
const (
	maxTries   = 10
	retryPause = 200 * time.Millisecond
)

// Source opens the light client of one chain.
type Source struct {
	// Name stands for the chain in a finding if it cannot be read.
	Name string
	Open func(context.Context) (*light.Client, error)
}

// FromNode is a Source that takes the node's word for its latest header, and for nothing else.
func FromNode(node *chain.Client) Source {
	return Source{Name: node.ChainID(), Open: func(ctx context.Context) (*light.Client, error) {
		header, err := node.SignedHeader(ctx, 0)
		if err != nil {
			return nil, err
		}
		trust, err := light.Start(ctx, node, header.Height, header.Hash(), 0)
		if err != nil {
			return nil, err
		}
		return light.New(node, trust, light.Options{})
	}}
}

// Run reads the chains by proof and checks their books, while transfers go on.
func Run(ctx context.Context, sources ...Source) *Report {
	readers := make([]*reader, len(sources))
	var opening sync.WaitGroup
	for i, source := range sources {
		readers[i] = &reader{}
		opening.Go(func() { readers[i].client, readers[i].err = source.Open(ctx) })
	}
	opening.Wait()
	together := func(step func(*reader, context.Context)) (read []*Books) {
		var reading sync.WaitGroup
		for _, r := range readers {
			if r.err == nil {
				reading.Go(func() { step(r, ctx) })
			}
		}
		reading.Wait()
		for _, r := range readers {
			if r.err == nil {
				read = append(read, &r.books)
			}
		}
		return read
	}
	for try := 1; !allInStep(together((*reader).open)) && try < maxTries; try++ {
		select {
		case <-time.After(retryPause):
		case <-ctx.Done():
		}
	}
	together((*reader).finish)
	readLinks(ctx, readers)
	report := checkUntrusted(together(func(*reader, context.Context) {}))
	var unread []Finding
	for i, r := range readers {
		if r.err != nil {
			unread = append(unread, Finding{Chain: sources[i].Name, Unknown: true, Text: chain.Reason(r.err)})
		}
	}
	if len(sources) == 0 {
		unread = append(unread, Finding{Chain: "all chains", Unknown: true, Text: "none was given"})
	}
	report.Findings = slices.Insert(report.Findings, 0, unread...)
	return report
}

// checkUntrusted survives a dishonest chain's numbers, which may be missing or overflow.
func checkUntrusted(chains []*Books) (report *Report) {
	defer func() {
		if cause := recover(); cause != nil {
			report = Check()
			report.Findings = []Finding{{Chain: "all chains", Unknown: true, Text: fmt.Sprintf("the books cannot be added up: %v", cause)}}
		}
	}()
	return Check(chains...)
}

func allInStep(chains []*Books) bool {
	for _, from := range chains {
		for _, to := range chains {
			out, in := from.queue(to.Name), to.queue(from.Name)
			if out != nil && in != nil && !inStep(&out.Connection, &in.Connection) {
				return false
			}
		}
	}
	return true
}
