package store

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"io"
)

// bbolt trusts its pages. A wrong page number can send it round in circles, or
// make it panic in a goroutine of its own, where nothing can recover; and it
// answers a damaged meta page by quietly dropping the last commit. So the shape
// of the file is checked here before bbolt follows it. The layout is that of
// bbolt's file format 2, in the machine's byte order.
const (
	pageHeaderSize   = 16 // number (8), kind (2), elements (2), further pages (4)
	elementSize      = 16 // branch: offset, key size, page (8); leaf: flags, offset, key size, value size
	bucketHeaderSize = 16 // root page (8), or 0 if a leaf page follows inline; sequence (8)

	branchPage, leafPage = 1, 2
	metaPages            = 2

	metaRoot, metaPageCount, metaCommit, metaChecksum, metaSize = 16, 40, 48, 56, 64

	deepestTree = 1000
)

var native = binary.NativeEndian

type pageChecker struct {
	file     io.ReaderAt
	pageSize uint64
	seen     []bool // for each page in use
}

// place is where a page hangs in the tree, and so what it may hold.
type place struct {
	from, below []byte // the range of its keys; nil is open
	buckets     bool   // its values are buckets, as at the top level only
	depth       int
}

func checkPages(file io.ReaderAt, fileSize, pageSize uint64) error {
	c := pageChecker{file: file, pageSize: pageSize}
	meta, err := c.newestMeta()
	if err != nil {
		return err
	}
	pages := native.Uint64(meta[metaPageCount:])
	if pages > fileSize/pageSize {
		return fmt.Errorf("%w: it is cut short", ErrDamaged)
	}
	c.seen = make([]bool, pages)
	return c.checkTree(native.Uint64(meta[metaRoot:]), place{buckets: true})
}

// newestMeta wants both meta pages whole. Each lies within one sector, so a
// power cut cannot tear one.
func (c *pageChecker) newestMeta() (newest []byte, err error) {
	for number := range uint64(metaPages) {
		meta := make([]byte, metaSize)
		if _, err := c.file.ReadAt(meta, int64(number*c.pageSize+pageHeaderSize)); err != nil {
			return nil, err
		}
		sum := fnv.New64a()
		sum.Write(meta[:metaChecksum])
		if sum.Sum64() != native.Uint64(meta[metaChecksum:]) {
			return nil, badPage(number)
		}
		if newest == nil || native.Uint64(meta[metaCommit:]) > native.Uint64(newest[metaCommit:]) {
			newest = meta
		}
	}
	return newest, nil
}

func (c *pageChecker) checkTree(number uint64, at place) error {
	if number < metaPages || number >= uint64(len(c.seen)) || at.depth > deepestTree {
		return badPage(number)
	}
	page := make([]byte, c.pageSize)
	if _, err := c.file.ReadAt(page, int64(number*c.pageSize)); err != nil {
		return err
	}
	further := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != number || number+further >= uint64(len(c.seen)) {
		return badPage(number)
	}
	for n := number; n <= number+further; n++ {
		if c.seen[n] {
			return badPage(number)
		}
		c.seen[n] = true
	}
	page = append(page, make([]byte, further*c.pageSize)...)
	if _, err := c.file.ReadAt(page[c.pageSize:], int64((number+1)*c.pageSize)); err != nil {
		return err
	}
	return c.checkPage(number, page, at)
}

func (c *pageChecker) checkPage(number uint64, page []byte, at place) error {
	elements, ok := parseElements(page)
	if !ok || len(elements) > 0 && bytes.Compare(elements[0].key, at.from) < 0 {
		return badPage(number)
	}
	for i, e := range elements {
		next := at.below
		if i+1 < len(elements) {
			next = elements[i+1].key
		}
		var err error
		switch {
		case next != nil && bytes.Compare(e.key, next) >= 0:
			err = badPage(number)
		case e.branch:
			err = c.checkTree(e.child, place{e.key, next, at.buckets, at.depth + 1})
		case e.bucket != at.buckets:
			err = badPage(number)
		case e.bucket:
			err = c.checkBucket(number, e.value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *pageChecker) checkBucket(number uint64, bucket []byte) error {
	if len(bucket) < bucketHeaderSize {
		return badPage(number)
	}
	if root := native.Uint64(bucket); root != 0 {
		return c.checkTree(root, place{})
	}
	inline := bucket[bucketHeaderSize:]
	if len(inline) < pageHeaderSize || native.Uint16(inline[8:]) != leafPage {
		return badPage(number)
	}
	return c.checkPage(number, inline, place{})
}

type element struct {
	key, value     []byte
	branch, bucket bool
	child          uint64
}

func parseElements(page []byte) (elements []element, ok bool) {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return nil, false
	}
	elements = make([]element, count)
	for i := range elements {
		e, rest := &elements[i], page[pageHeaderSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(rest[4*n:])) }
		var offset, keySize, valueSize uint64
		if e.branch = kind == branchPage; e.branch {
			offset, keySize, e.child = field(0), field(1), native.Uint64(rest[8:])
		} else {
			e.bucket, offset, keySize, valueSize = field(0)&1 != 0, field(1), field(2), field(3)
		}
		if keySize == 0 || offset+keySize+valueSize > uint64(len(rest)) {
			return nil, false
		}
		e.key, e.value = rest[offset:][:keySize], rest[offset+keySize:][:valueSize]
	}
	return elements, true
}

func badPage(number uint64) error {
	return fmt.Errorf("%w: page %d makes no sense", ErrDamaged, number)
}
