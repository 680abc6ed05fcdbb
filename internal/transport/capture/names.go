package capture

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"strings"
)

const (
	nameBlock   = 4
	recordIPv4  = 1
	recordIPv6  = 2
	longestName = 255
)

// Names adds a name resolution block, so that Wireshark can show names in place
// of addresses. It may be called again as addresses appear. pcapgo reads this
// block but does not write it.
func (w *Writer) Names(names map[netip.Addr]string) {
	order := binary.LittleEndian // as pcapgo writes the rest
	var records []byte
	for _, address := range slices.SortedFunc(maps.Keys(names), netip.Addr.Compare) {
		name, _, _ := strings.Cut(names[address], "\x00")
		if name == "" || !address.IsValid() {
			continue
		}
		kind := uint16(recordIPv6)
		if address = address.Unmap(); address.Is4() {
			kind = recordIPv4
		}
		value := append(address.AsSlice(), name[:min(len(name), longestName)]+"\x00"...)
		records = order.AppendUint16(order.AppendUint16(records, kind), uint16(len(value)))
		records = append(append(records, value...), make([]byte, -len(value)&3)...)
	}
	records = order.AppendUint32(records, 0) // the end of the records
	length := uint32(len(records) + 12)
	block := order.AppendUint32(order.AppendUint32(nil, nameBlock), length)
	w.pending.Write(order.AppendUint32(append(block, records...), length))
}
